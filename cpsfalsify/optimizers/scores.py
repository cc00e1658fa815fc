"""Weights from scores of any sign, finite or not."""

import numpy as np

from cpsfalsify.trace import Array


def fitness(scores: Array) -> Array:
    """1 for the best score and 0 for the worst, linear between; all 1 if they are equal."""
    finite = scores[np.isfinite(scores)]
    if finite.size == 0 or finite.min() == finite.max():
        return np.where(scores == scores.min(), 1.0, 0.0)
    best, worst = finite.min() / 2, finite.max() / 2  # Halves, whose difference cannot overflow.
    weights: Array = np.clip(
        (worst - scores / 2) / max(worst - best, np.finfo(np.float64).smallest_subnormal), 0, 1
    )
    return weights if weights.any() else np.ones_like(weights)


def finite(scores: Array) -> Array:
    """The scores in the same order, for libraries whose arithmetic cannot take infinity."""
    return np.clip(scores, -1e200, 1e200)


def magnitudes(scores: Array) -> Array:
    """Absolute values, since robustness can be negative. An infinite one counts as the largest other."""
    sizes = np.abs(scores)
    return np.minimum(sizes, sizes[sizes < 1e100].max(initial=0.0) or 1.0)
