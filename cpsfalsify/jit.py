"""Compilation with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile on first call and cache on disk. Division by zero gives inf or NaN, as in NumPy."""
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # Numba found no writable folder for its cache.
        return cast(_Function, numba.njit(nogil=True, error_model="numpy")(function))


def inlined(function: _Function) -> _Function:
    """For small helpers of compiled functions, whose array arguments would cost more than their work."""
    return cast(_Function, numba.njit(forceinline=True, error_model="numpy")(function))
