"""Gravitational search, with the equation numbers of Jiang et al., doi 10.1016/j.physa.2019.122621."""

import math

import numpy as np
from pydantic import StrictBool
from scipy.spatial.distance import cdist

from cpsfalsify.optimizers.optimizer import NotNegative, Positive
from cpsfalsify.optimizers.population import PopulationOptimizer, PopulationSettings
from cpsfalsify.optimizers.scores import fitness
from cpsfalsify.trace import Array

_EPSILON = float(np.finfo(np.float64).eps)


class GravitySettings(PopulationSettings):
    g0: Positive = 100.0
    alpha: NotNegative = 20.0
    elitist: StrictBool = False
    """Only the heaviest agents attract, fewer and fewer of them."""


class Gravitational(PopulationOptimizer):
    Settings = GravitySettings

    def start(self) -> None:
        self.v = np.zeros_like(self.x)

    def move(self, best: Array, progress: float) -> Array:
        x, size = self.x, len(self.x)
        m = fitness(self.f)  # (9)
        M = m / m.sum()  # (10)
        if self.settings.elitist:
            M[self.f.argsort(kind="stable")[max(1, round(size * (1 - progress))) :]] = 0
        R = cdist(x, x)  # (3)
        # An agent's own mass cancels between (4) and (6).
        pulling = np.flatnonzero(M)
        forces = (x[pulling] - x[:, np.newaxis]) * self.rng.random((size, len(pulling), x.shape[1]))
        weights = M[pulling] / (R[:, pulling] + _EPSILON)
        a = self.gravity(progress) * np.einsum("ij,ijd->id", weights, forces)  # (4, 5, 6)
        self.v = self.velocity(a, progress)
        return x + self.v  # (8)

    def gravity(self, progress: float) -> float:
        return float(self.settings.g0 * math.exp(-self.settings.alpha * progress))  # (2)

    def velocity(self, a: Array, progress: float) -> Array:
        return self.rng.random(a.shape) * self.v + a  # (7)
