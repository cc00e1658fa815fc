"""The one path from a point to its trace and scores."""

import math
from collections.abc import Collection, Generator, Iterable
from contextlib import closing
from typing import Self

from cpsfalsify.errors import InputError, SimulationError, located
from cpsfalsify.problem.fitting import fit
from cpsfalsify.problem.problem import Problem
from cpsfalsify.problem.requirements import resolved
from cpsfalsify.search.judge import Judge, MonitorName, check_monitor_name
from cpsfalsify.signals.space import Point
from cpsfalsify.stl.formula import signals_in
from cpsfalsify.stl.timeline import Timeline
from cpsfalsify.trace import ROUNDING, Trace


class Evaluator:
    """A problem with its system open. Everything that can be checked without simulating is checked."""

    def __init__(self, problem: Problem, monitor_name: MonitorName = "fast") -> None:
        check_monitor_name(monitor_name)
        self.problem = problem
        self._monitor_name = monitor_name
        self._signals: Collection[str] | None = None
        self.system = problem.model.open(problem.options, problem.search.workers)
        try:
            self._prepare()
        except BaseException:
            self.system.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.system.close()

    def rejection(self, point: Point) -> str | None:
        """The name of the first constraint that the point breaks."""
        for name, check in self._checks.items():
            with located(f"{self.problem.origin}: constraints.{name}"):
                if not check(point):
                    return name
        return None

    def simulate(self, points: Iterable[Point]) -> Generator[Trace | SimulationError, None, None]:
        """The trace of each point in order, or why there is none."""
        with closing(self.system.simulate_each(map(self.space.stimulus, points))) as results:
            for result in results:
                if isinstance(result, Trace):
                    if self._signals is None:
                        self._name_signals(list(result.signals))
                    missing = [name for name in self._signals or () if name not in result.signals]
                    if missing:
                        result = SimulationError(f"the model returned no output {missing[0]!r}")
                yield result

    def _prepare(self) -> None:
        problem, description = self.problem, self.system.description
        self.fit = fit(problem, description)
        self.space = self.fit.space
        self._timeline = Timeline(self.space.time)
        self.judges = {r.name: Judge(r, self._timeline, self._monitor_name) for r in problem.requirements}
        for judge in self.judges.values():
            with located(judge.requirement.origin):
                self._check_time_axis(judge)
        if description.outputs is not None:
            self._name_signals([*self.space.inputs, *description.outputs, *description.internals])
            self.system.record([name for name in self._signals or () if name in description.internals])
        self._checks = {}
        for constraint in problem.constraints:
            with located(f"{problem.origin}: constraints.{constraint.name}"):
                self._checks[constraint.name] = constraint.bind(self.space)

    def _name_signals(self, signals: Collection[str]) -> None:
        """A plain function's outputs are known only once it has run."""
        for name, judge in self.judges.items():
            self.judges[name] = Judge(
                resolved(judge.requirement, signals), self._timeline, self._monitor_name
            )
        formulas = [judge.requirement.formula for judge in self.judges.values()]
        self._signals = [name for formula in formulas for name in signals_in(formula) if name != "time"]

    def _check_time_axis(self, judge: Judge) -> None:
        step, monitor = self.fit.step, judge.monitor
        if not monitor.reach.complete:
            horizon = float(self.space.time[-1])
            needed = max(
                math.ceil(min(monitor.seconds_needed() / step, 1e300) - ROUNDING) * step, horizon + step
            )
            raise InputError(
                f"the formula needs a horizon of {needed:.12g} s, and the problem's is {horizon:.12g} s; "
                "lengthen the horizon or shorten the windows"
            )
        if fault := monitor.empty_window():
            raise InputError(
                f"{fault} at a step of {step:g} s, so it checks nothing; widen it or shorten the step"
            )
