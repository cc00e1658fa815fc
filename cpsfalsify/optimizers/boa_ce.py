"""BOA with rounds of the cross-entropy method after each generation (BOA-CE paper, Algorithm 3)."""

import numpy as np

from cpsfalsify.optimizers.boa import Butterfly, ButterflySettings
from cpsfalsify.optimizers.ce import EntropySettings, Normal
from cpsfalsify.optimizers.optimizer import Count
from cpsfalsify.trace import Array


class ButterflyCrossEntropy(Butterfly):
    class Settings(ButterflySettings, EntropySettings):
        rounds: Count = 2

    rounds_left = 0

    def move(self, best: Array, progress: float) -> Array:
        if self.rounds_left:
            return self.normal.sample(self.rng, self.settings.samples)
        return super().move(best, progress)

    def select(self, points: Array, scores: Array) -> None:
        if not self.rounds_left:
            self.keep_better(points, scores)
            self.normal: Normal = Normal(self.x)
            self.rounds_left = self.settings.rounds
            return
        x, f = np.concatenate((self.x, points)), np.concatenate((self.f, scores))
        ranked = f.argsort(kind="stable")
        survivors = ranked[: len(self.x)]
        self.x, self.f = x[survivors], f[survivors]
        self.normal.refit(x[ranked[: self.settings.elites]], self.settings.smoothing)
        self.rounds_left -= 1
