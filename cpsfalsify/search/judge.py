"""One requirement, ready to score the traces of one time axis."""

from collections.abc import Callable, Mapping
from typing import Literal

from cpsfalsify.errors import unknown
from cpsfalsify.stl.guidance import Guidance
from cpsfalsify.stl.monitor import Monitor, Score
from cpsfalsify.stl.parser import Requirement
from cpsfalsify.stl.premises import Premises
from cpsfalsify.stl.rtamt_check import confirm
from cpsfalsify.stl.timeline import Timeline
from cpsfalsify.trace import Range, Trace

MonitorName = Literal["fast", "rtamt"]


def check_monitor_name(name: str) -> None:
    if name not in ("fast", "rtamt"):
        raise unknown("monitor", name, ("fast", "rtamt"))


class Judge:
    def __init__(
        self, requirement: Requirement, timeline: Timeline, monitor_name: MonitorName = "fast"
    ) -> None:
        self.requirement = requirement
        self.monitor = Monitor(requirement.formula, timeline)
        self._always_confirm = monitor_name == "rtamt"
        self.premises = Premises(self.monitor)
        self.guidance: Callable[[Trace], float]
        """Set by `calibrate`."""

    def score(self, trace: Trace) -> Score:
        score = self.monitor.score(trace)
        if self._always_confirm:
            confirm(self.monitor, trace, score)
        return score

    def calibrate(self, ranges: Mapping[str, Range], sample: Trace) -> None:
        self.guidance = Guidance(self.monitor, ranges, sample)
