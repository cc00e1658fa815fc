"""Self-adaptive differential evolution, as the COASaDE paper (Symmetry, 2024) defines it."""

import numpy as np

from cpsfalsify.optimizers.de import DifferentialEvolution, DifferentialSettings
from cpsfalsify.optimizers.optimizer import Probability
from cpsfalsify.trace import Array

_PERIOD, _SETTLING = 10, 0.1


class SelfAdaptive(DifferentialEvolution):
    class Settings(DifferentialSettings):
        crossover: Probability = 0.7

    def start(self) -> None:
        super().start()
        self.F = np.full((len(self.x), 1), self.settings.scaling)  # (3)
        self.CR = np.full((len(self.x), 1), self.settings.crossover)
        self.generation = 0

    def move(self, best: Array, progress: float) -> Array:
        self.adapt(progress)
        return self.trials(self.F, self.CR)  # (8, 9)

    def adapt(self, progress: float) -> None:
        self.generation += 1
        if progress > _SETTLING and self.generation % _PERIOD == 0:
            self.F = np.clip(self.F + 0.1 * self.rng.normal(size=self.F.shape), 0.1, 0.9)  # (4)
            self.CR = np.clip(self.CR + 0.1 * self.rng.normal(size=self.CR.shape), 0.1, 0.9)  # (5)
