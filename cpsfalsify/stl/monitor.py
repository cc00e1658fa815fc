"""The compiled monitor: the verdict and robustness of a formula on a trace."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial

import numpy as np

from cpsfalsify.stl.arithmetic import holds_at_zero, margins
from cpsfalsify.stl.formula import Formula, Predicate, Temporal, lookahead, walk
from cpsfalsify.stl.printer import to_text
from cpsfalsify.stl.semantics import Evaluation
from cpsfalsify.stl.timeline import Reach, Timeline
from cpsfalsify.trace import Array, Trace

_LEAST = float(np.finfo(np.float64).tiny)


class Verdict(StrEnum):
    """`not_violated` says only that no violation was found."""

    VIOLATED = "violated"
    NOT_VIOLATED = "not_violated"
    INCONCLUSIVE = "inconclusive"


@dataclass(frozen=True)
class Score:
    verdict: Verdict
    robustness: float | None
    """None when the verdict is inconclusive."""
    gap: str | None = None
    """What the trace leaves unknown, if that changes the robustness or leaves no verdict."""


class Monitor:
    """Scores any number of traces that share one time axis."""

    def __init__(self, formula: Formula, timeline: Timeline) -> None:
        self.formula = formula
        self.timeline = timeline
        self.reach = Reach(formula, timeline)

    def evaluate(self, measure: Callable[[Predicate], Array]) -> Evaluation:
        return Evaluation(self.timeline, self.reach, measure)

    def signed(self, trace: Trace) -> Evaluation:
        """Robustness that is never zero: its sign is the Boolean semantics."""

        def measure(predicate: Predicate) -> Array:
            values = margins(predicate, trace)
            return np.where(values == 0, _LEAST if holds_at_zero(predicate) else -_LEAST, values)

        return self.evaluate(measure)

    def score(self, trace: Trace) -> Score:
        robustness = self.evaluate(partial(margins, trace=trace))
        upper = lower = float(robustness.of(self.formula, optimistic=True)[0]) + 0.0  # Not -0.0.
        if robustness.undefined or not self.reach.complete:
            lower = float(robustness.of(self.formula, optimistic=False)[0]) + 0.0
        truth = self.signed(trace) if 0 in (lower, upper) else robustness
        gap = None if lower == upper else self._gap(robustness)
        if truth.of(self.formula, optimistic=True)[0] < 0:
            return Score(Verdict.VIOLATED, upper, gap)
        if lower > 0 or truth.of(self.formula, optimistic=False)[0] > 0:
            return Score(Verdict.NOT_VIOLATED, lower, gap)
        return Score(Verdict.INCONCLUSIVE, None, gap or self._gap(robustness))

    def seconds_needed(self) -> float:
        time = self.timeline.time
        return lookahead(self.formula, float(time[-1] - time[0]) / max(len(time) - 1, 1))

    def empty_window(self) -> str | None:
        """A description of the first window that falls between two samples, if one does."""
        for node in walk(self.formula):
            if isinstance(node, Temporal):
                first, stop, fitting = self.timeline.spans_of(node)
                if (first[:fitting] == stop[:fitting]).any():
                    return (
                        f"the window [{node.window.start:g}, {node.window.end:g}] falls between two samples"
                    )
        return None

    def _gap(self, evaluation: Evaluation) -> str:
        time = self.timeline.time
        if self.reach.complete:
            predicate, samples = evaluation.undefined[0]
            return f"the arithmetic in {to_text(predicate)} has no finite value at time {time[samples[0]]:g}"
        needed = self.seconds_needed()
        need = f"{needed:g} s" if needed > time[-1] - time[0] else "more samples"
        return f"the trace is too short: it covers {time[-1] - time[0]:g} s and the formula needs {need}"
