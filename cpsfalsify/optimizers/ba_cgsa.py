"""CGSA with a balanced velocity update (Jiang et al., doi 10.1016/j.physa.2019.122621)."""

import numpy as np

from cpsfalsify.optimizers.cgsa import ChaosSettings, ChaoticGravitational
from cpsfalsify.optimizers.optimizer import Positive
from cpsfalsify.trace import Array


class BalancedGravitational(ChaoticGravitational):
    class Settings(ChaosSettings):
        c: Positive = 2.0

    def velocity(self, a: Array, progress: float) -> Array:
        k: float = self.settings.c * (1 - progress)  # (17)
        return np.sin(np.pi * self.rng.random(a.shape)) * self.v + k * a  # (18, 19)
