"""Moves of whole blocks of neighbouring levels, starting from a good point."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cpsfalsify.trace import Array

_SHARES = {
    "shift": 25,
    "noise": 10,
    "bound": 15,
    "level": 10,
    "delay": 8,
    "difference": 10,
    "scale": 20,
    "corner": 25,
}
_MOVES = [move for move, share in _SHARES.items() for _ in range(share)]
_LEAST_RELEVANCE = 0.03


class Local:
    """Works in the unit cube. Variables whose changes leave the scores alone are chosen less and less."""

    def __init__(self, groups: Sequence[NDArray[np.intp]], rng: np.random.Generator) -> None:
        self._groups, self._rng = groups, rng
        self._places = {
            int(variable): (group, index) for group in groups for index, variable in enumerate(group)
        }
        self._relevance = np.ones(len(self._places))

    def learn(self, changed: NDArray[np.bool_], mattered: bool) -> None:
        if mattered:
            self._relevance[changed] += 0.3 * (1 - self._relevance[changed]) / max(changed.sum(), 1)
        else:
            self._relevance[changed] *= 0.3

    def mutated(self, point: Array, others: Sequence[Array]) -> Array:
        """One or more moves of a random kind and size, since no scale is known to be the right one."""
        rng, child = self._rng, point.copy()
        # Mostly bold steps, and now and then one fine enough for a narrow violation.
        size = float(np.exp(rng.uniform(np.log(0.02 if rng.random() < 0.85 else 1e-4), np.log(0.5))))
        weights = np.cumsum(self._relevance + _LEAST_RELEVANCE)
        for _ in range(rng.geometric(0.42)):
            group, index = self._places[int(weights.searchsorted(rng.random() * weights[-1]))]
            length = int(rng.geometric(0.45) if rng.random() < 0.75 else rng.integers(len(group)) + 1)
            end = index + 1 + int(rng.integers(length))
            self._move(child, group, slice(max(end - length, 0), end), size, others)
        return np.clip(child, 0, 1)

    def _move(
        self, child: Array, group: NDArray[np.intp], span: slice, size: float, others: Sequence[Array]
    ) -> None:
        rng, block = self._rng, group[span]
        match _MOVES[rng.integers(len(_MOVES))]:
            case "shift":
                child[block] += size * rng.normal()
            case "noise":  # What lies on a bound mostly stays there.
                moved = (child > 0) & (child < 1) | (rng.random() < 0.3)
                child += size * rng.normal(size=len(child)) / 2 * moved
            case "bound":
                child[block] = rng.integers(2)
            case "level":
                child[block] = rng.random()
            case "delay":  # The same input, earlier or later.
                source = np.arange(span.start, len(group)) + rng.choice([-1, 1])
                child[group[span.start :]] = child[group[np.clip(source, 0, len(group) - 1)]]
            case "difference":
                first, second = (others[index] for index in rng.integers(len(others), size=2))
                child += rng.uniform(0.3, 1) * (first - second)
            case "scale":  # The same shape, nearer to a bound or further from it.
                block = group if rng.random() < 0.5 else block
                bound = float(child[block].mean() + 0.2 * rng.normal() > 0.5)
                child[block] = bound + (child[block] - bound) * np.exp(rng.normal() * min(4 * size, 1.5))
            case "corner":  # Several inputs go to their bounds over the same stretch of time.
                start = span.start / len(group)
                end = 1.0 if rng.random() < 0.4 else rng.uniform(start, 1)
                for other in self._groups:
                    if other is group or (min(len(other), len(group)) > 1 and rng.random() < 0.7):
                        part = other[int(start * len(other)) : int(end * len(other)) + 1]
                        child[part] = child[part].mean() > rng.uniform(-0.2, 1.2)
