"""Optimizers by name."""

from importlib import import_module

from cpsfalsify.errors import unknown
from cpsfalsify.optimizers.optimizer import Optimizer

DEFAULT_OPTIMIZER = "bca"

# Name: the module and class, imported only when used, and a summary.
OPTIMIZERS = {
    "bca": ("bca", "BloodCoagulation", "Blood Coagulation Algorithm"),
    "de": ("de", "DifferentialEvolution", "Differential evolution"),
    "pso": ("pso", "ParticleSwarm", "Particle swarm"),
    "ga": ("ga", "GeneticAlgorithm", "Real-coded genetic algorithm"),
    "random": ("uniform", "UniformRandom", "Uniform random points"),
}


def find_optimizer(name: str) -> type[Optimizer]:
    if name.lower() not in OPTIMIZERS:
        raise unknown("optimizer", name, OPTIMIZERS)
    module, class_name, _ = OPTIMIZERS[name.lower()]
    found: type[Optimizer] = getattr(import_module(f"cpsfalsify.optimizers.{module}"), class_name)
    return found
