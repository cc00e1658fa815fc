"""Sine Cosine Algorithm, with the equation numbers of Jiang et al."""

import numpy as np

from cpsfalsify.optimizers.optimizer import Positive
from cpsfalsify.optimizers.population import PopulationOptimizer, PopulationSettings
from cpsfalsify.trace import Array


class SineCosine(PopulationOptimizer):
    class Settings(PopulationSettings):
        a: Positive = 2.0

    def move(self, best: Array, progress: float) -> Array:
        x = self.x
        r1 = self.settings.a * (1 - progress)  # (16)
        r2, r3, r4 = (
            2 * np.pi * self.rng.random(x.shape),
            2 * self.rng.random(x.shape),
            self.rng.random(x.shape),
        )
        moved: Array = x + r1 * np.where(r4 < 0.5, np.sin(r2), np.cos(r2)) * np.abs(r3 * best - x)  # (14, 15)
        return moved
