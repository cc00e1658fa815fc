"""Which samples lie in a window, and at which samples a formula's windows fit in the trace."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpsfalsify.stl.formula import FUTURE, NEXT, Formula, Neighbour, Predicate, Temporal, Truth, Window
from cpsfalsify.trace import ROUNDING, Array

Indices = NDArray[np.int64]
_STAMP_ERROR = 1e-3
"""Stamps within this share of a step of an even grid were rounded when they were stored."""


class Spans(NamedTuple):
    """The window of sample i holds the samples first[i] to stop[i] - 1. Neither array decreases."""

    first: Indices
    stop: Indices
    fitting: int
    """The windows of this many leading samples end within the trace."""


class Timeline:
    def __init__(self, time: Array) -> None:
        self.time = time
        self.size = len(time)
        self.step: float | None = None
        """The sampling period, or None if the stamps are not evenly spaced."""
        self._tolerance = 4 * float(np.spacing(np.abs(time).max()))
        self._spans: dict[Window, Spans] = {}
        if time[-1] > time[0]:
            mean_step = float(time[-1] - time[0]) / (self.size - 1)
            error = float(np.abs(time - np.linspace(time[0], time[-1], self.size)).max())
            if error <= max(_STAMP_ERROR * mean_step, min(self._tolerance, mean_step / 10)):
                self.step = mean_step
                self._tolerance += max(2 * error, ROUNDING * mean_step)
            else:
                gaps = np.diff(time)
                self._tolerance += ROUNDING * float(np.median(gaps[gaps > 0]))

    @cached_property
    def backwards(self) -> "Timeline":
        """The reversed trace's timeline, on which past operators are future ones."""
        return Timeline(-self.time[::-1])

    def in_samples(self, window: Window) -> tuple[int, int]:
        """A window's first and last offset on an even grid, cut off at the length of the trace."""
        assert self.step is not None
        first = math.ceil(min((window.start - self._tolerance) / self.step, self.size))
        last = math.floor(min((window.end + self._tolerance) / self.step, self.size))
        # However small, a positive start leaves out the present sample.
        return max(first, int(window.start > 0)), last

    def spans(self, window: Window) -> Spans:
        """The samples of a future window. An unbounded one fits wherever its start does."""
        if window not in self._spans:
            now = np.arange(self.size, dtype=np.int64)
            if self.step is not None:
                first, last = self.in_samples(window)
                starts, stops = now + first, now + last + 1
            else:
                starts = np.searchsorted(self.time, self.time + (window.start - self._tolerance))
                starts = np.maximum(starts, now + (window.start > 0))
                stops = np.searchsorted(self.time, self.time + (window.end + self._tolerance), "right")
            starts, stops = np.minimum(starts, self.size), np.minimum(stops, self.size)
            if not window.bounded:
                fitting = np.searchsorted(starts, self.size)
            else:
                fitting = np.searchsorted(self.time, self.time[-1] - window.end + self._tolerance, "right")
            self._spans[window] = Spans(starts, np.maximum(starts, stops), int(fitting))
        return self._spans[window]

    def spans_of(self, node: Temporal) -> Spans:
        """The operator's windows; those of a past operator are on the reversed trace."""
        return (self if node.operator in FUTURE else self.backwards).spans(node.window)


class Reach:
    """How many leading samples of a timeline each part of a formula can be judged at."""

    def __init__(self, formula: Formula, timeline: Timeline) -> None:
        self._timeline = timeline
        self._counts: dict[int, int] = {}
        self.complete = self.of(formula) > 0
        """Whether the trace is long enough for the formula."""

    def of(self, node: Formula) -> int:
        if id(node) not in self._counts:
            self._counts[id(node)] = self._count(node)
        return self._counts[id(node)]

    def of_operands(self, node: Formula) -> int:
        if isinstance(node, Truth | Predicate):
            return self._timeline.size
        return min(map(self.of, node.operands))

    def _count(self, node: Formula) -> int:
        operands = self.of_operands(node)
        if isinstance(node, Neighbour) and node.operator in NEXT:
            return max(operands - 1, 0)
        if isinstance(node, Temporal) and node.operator in FUTURE:
            spans = self._timeline.spans(node.window)
            if not node.window.bounded:
                return int(np.searchsorted(spans.first, operands))
            return min(spans.fitting, int(np.searchsorted(spans.stop, operands, "right")))
        return operands
