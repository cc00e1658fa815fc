"""One requirement, ready to score the traces of one time axis."""

from collections.abc import Mapping
from typing import Literal

from cpsfalsify.errors import unknown
from cpsfalsify.stl.guidance import Guidance, predicate_scales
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

    def score(self, trace: Trace) -> Score:
        score = self.monitor.score(trace)
        if self._always_confirm:
            confirm(self.monitor, trace, score)
        return score

    def calibrate(self, ranges: Mapping[str, Range], sample: Trace) -> None:
        """Fix the scales of the guidance."""
        self.scales = predicate_scales(self.requirement.formula, ranges, sample)
        self.guidance = Guidance(self.requirement.formula, self.monitor.timeline, self.scales)
