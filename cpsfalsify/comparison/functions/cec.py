"""The CEC 2014, 2017 and 2022 functions, through minionpy."""

from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from cpsfalsify.comparison.functions.benchmark import Benchmark
from cpsfalsify.errors import InputError, missing_extra
from cpsfalsify.trace import Array

# Year: the number of functions, and the dimensions for which all of them exist, the default first.
SUITES = {2014: (30, (30, 10, 50, 100)), 2017: (30, (30, 10, 50, 100)), 2022: (12, (10, 20))}


def cec(name: str, year: int, number: int, dimension: int | None) -> Benchmark:
    count, dimensions = SUITES[year]
    dimension = dimension or dimensions[0]
    if not 1 <= number <= count:
        raise InputError(f"{name}: CEC {year} has the functions f1 to f{count}")
    if dimension not in dimensions:
        raise InputError(f"{name}: CEC {year} exists in {', '.join(map(str, sorted(dimensions)))} dimensions")
    data = Path(_minionpy().__file__).parent / "cec_input_data" / f"input_data_{year}"
    point = np.array((data / f"shift_data_{number}.txt").read_text().split()[:dimension], dtype=np.float64)
    if (year, number) == (
        2017,
        9,
    ):  # The official Levy function has its optimum where the rotated point is 1.
        point += np.linalg.solve(np.loadtxt(data / f"M_9_D{dimension}.txt"), np.ones(dimension))
    optimum = float(_function(year, number, dimension).get_f_opt())
    values = partial(_values, year, number, dimension)
    return Benchmark(name, ((-100, 100),) * dimension, optimum, tuple(point.tolist()), values)


def _values(year: int, number: int, dimension: int, points: Array) -> Array:
    return np.array(_function(year, number, dimension)(points.tolist()), dtype=np.float64)


@lru_cache(maxsize=8)
def _function(year: int, number: int, dimension: int) -> Any:
    """Kept apart from the benchmark, since minionpy's objects cannot be pickled."""
    return getattr(_minionpy(), f"CEC{year}Functions")(number, dimension)


def _minionpy() -> Any:
    try:
        import minionpy
    except ImportError:
        raise missing_extra("minionpy", "cec") from None
    return minionpy
