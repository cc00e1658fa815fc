"""The ten chaotic maps of CGSA."""

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np


def _piecewise(x: float, i: int, P: float = 0.4) -> float:
    x = min(x, 1 - x)
    return x / P if x < P else (x - P) / (0.5 - P)


# Name: the lower end of the range, whose upper end is 1, and the next value from x at step i.
MAPS: dict[str, tuple[float, Callable[[float, int], float]]] = {
    "chebyshev": (-1, lambda x, i: math.cos(i * math.acos(x))),
    "circle": (0, lambda x, i: (x + 0.2 - 0.5 / (2 * math.pi) * math.sin(2 * math.pi * x)) % 1),
    "gauss": (0, lambda x, i: 1 / x % 1),  # The paper misprints it as 1/(x mod 1).
    "iterative": (-1, lambda x, i: math.sin(0.7 * math.pi / x)),
    "logistic": (0, lambda x, i: 4 * x * (1 - x)),
    "piecewise": (0, _piecewise),
    "sine": (0, lambda x, i: math.sin(math.pi * x)),
    # The paper misprints the factor as 2.3, with which the map diverges.
    "singer": (0, lambda x, i: 1.07 * (7.86 * x - 23.31 * x**2 + 28.75 * x**3 - 13.302875 * x**4)),
    "sinusoidal": (0, lambda x, i: 2.3 * x**2 * math.sin(math.pi * x)),
    "tent": (0, lambda x, i: x / 0.7 if x < 0.7 else 10 / 3 * (1 - x)),
}


def chaotic_values(name: str, rng: np.random.Generator) -> Iterator[float]:
    """The map's orbit, scaled to (0, 1). It starts anew if rounding lands it on an end or a fixed point."""
    low, following = MAPS[name]
    previous = x = 0.0
    for i in count(2):
        if not low < x < 1 or x in (0, previous):
            x = float(rng.uniform(0.6, 0.8))  # Inside the basin of every map.
        yield (x - low) / (1 - low)
        previous, x = x, following(x, i)
