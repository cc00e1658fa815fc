"""Uniform random search."""

from cpsfalsify.optimizers.optimizer import Optimizer
from cpsfalsify.trace import Array

_BATCH = 32


class UniformRandom(Optimizer):
    def propose(self, progress: float) -> Array:
        return self.uniform(_BATCH)
