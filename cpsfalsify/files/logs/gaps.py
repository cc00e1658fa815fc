"""A signal that is logged at another rate than the rest, held from each of its samples to the next."""

from collections.abc import Callable

import numpy as np

from cpsfalsify.errors import InputError
from cpsfalsify.files.logs.columns import Rows
from cpsfalsify.trace import Array

_NEARLY_EVERY_ROW = 0.75
_JITTER, _DROPOUT = 1.5, 5.0
"""In periods: how late a sample may be, and how long a slow periodic signal may fall silent."""


def filled(time: Array, values: Array, rows: Rows, fault: Callable[[int, str], InputError]) -> Array:
    """A value for every row. Holding through a hole could hide a violation, so a hole is refused."""
    if not len(rows):
        raise fault(0, "the cell is empty, as are all below it; fill in the column")
    own = time[rows]
    steps = np.diff(own)
    period = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    dense = len(rows) >= _NEARLY_EVERY_ROW * len(time)
    if own[0] - time[0] > (0.9 if dense else _JITTER) * period:
        raise fault(
            0,
            f"the cell is empty, and the first value comes at {own[0]:g}; fill in the cell or remove the row",
        )
    latest = np.maximum(rows.searchsorted(np.arange(len(time)), "right") - 1, 0)
    periodic = len(steps) >= 5 and np.mean(np.abs(steps - period) < period / 4) >= 0.8
    if dense or periodic:
        # After the last sample, the next one is due a period later.
        silence = np.append(steps, time[-1] - own[-1] + 0.6 * period)[latest]
        silence[rows] = 0
        for row in np.flatnonzero(silence > (_JITTER if dense else _DROPOUT) * period)[:1]:
            cause = f"the cell is empty, though the signal otherwise has a value every {period:g} s"
            raise fault(int(row), f"{cause}; fill in the cell or remove the row")
    return values[latest]
