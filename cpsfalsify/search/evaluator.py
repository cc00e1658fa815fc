"""The one path from a point to its trace and scores."""

import math
from collections.abc import Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from typing import Self

from cpsfalsify.errors import InputError, SimulationError, located
from cpsfalsify.problem.fitting import fit
from cpsfalsify.problem.problem import Problem
from cpsfalsify.problem.requirements import resolved
from cpsfalsify.search.coarse_inputs import CoarseInputs
from cpsfalsify.search.judge import Judge, MonitorName, check_monitor_name
from cpsfalsify.search.sketching import Sketcher
from cpsfalsify.signals.space import Point, SearchSpace
from cpsfalsify.stl.formula import signals_in
from cpsfalsify.stl.parser import Requirement
from cpsfalsify.stl.timeline import Timeline
from cpsfalsify.systems.bench.bench import Bench
from cpsfalsify.systems.paired import PairedSystem
from cpsfalsify.systems.system import System
from cpsfalsify.trace import ROUNDING, Trace


class Evaluator:
    """A problem with its system open. Everything that can be checked without simulating is checked."""

    def __init__(self, problem: Problem, monitor_name: MonitorName = "fast") -> None:
        check_monitor_name(monitor_name)
        self.problem = problem
        self._monitor_name = monitor_name
        self._sample: Trace | None = None
        self._coarse: CoarseInputs | None = None
        self._sketcher: Sketcher | None = None
        self.judges: dict[str, Judge] = {}
        self.system = _open_system(problem)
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

    def simulate(
        self, points: Iterable[Point], space: SearchSpace | None = None
    ) -> Generator[Trace | SimulationError, None, None]:
        """The trace of each point in order, or why there is none."""
        with closing(self.system.simulate_each(map((space or self.space).stimulus, points))) as results:
            for result in results:
                if isinstance(result, Trace):
                    if self._sample is None:
                        self.calibrate(result)
                    if missing := [name for name in self._needed if name not in result.signals]:
                        result = SimulationError(f"the model returned no output {missing[0]!r}")
                yield result

    def calibrate(self, sample: Trace) -> None:
        """Learn from the first trace what a plain function's outputs are, and the signals' sizes."""
        self._sample = sample
        self.require(self._requirements)

    def sketch_traces(self) -> CoarseInputs:
        """From now on, outcomes carry sketches and every view of the guidance."""
        self._coarse = self._coarse or CoarseInputs(self.space)
        return self._coarse

    @property
    def sketcher(self) -> Sketcher | None:
        if self._sketcher is None and self._coarse and self._sample:
            formulas = [judge.requirement.formula for judge in self.judges.values()]
            self._sketcher = Sketcher(self._coarse, formulas, self._sample, {"time", *self.space.inputs})
        return self._sketcher

    def require(self, requirements: Sequence[Requirement]) -> None:
        """Judge by these requirements from now on."""
        description = self.system.description
        self._requirements = requirements
        self._sketcher = None
        known = None if self._sample is None else list(self._sample.signals)
        if description.outputs is not None:
            known = [*self.space.inputs, *description.outputs, *description.internals]
        if known is not None:
            requirements = [resolved(requirement, known) for requirement in requirements]
        self.judges = {r.name: Judge(r, self._timeline, self._monitor_name) for r in requirements}
        self._needed = [name for r in requirements for name in signals_in(r.formula) if name != "time"]
        self.system.record([name for name in self._needed if name in description.internals])
        for judge in self.judges.values():
            with located(judge.requirement.origin):
                self._check_time_axis(judge)
            if self._sample is not None:
                for name in set(self._needed) - self._sample.signals.keys():
                    raise InputError(
                        f"{self.problem.model}: it declares the output {name!r} but does not return it"
                    )
                judge.calibrate(self.fit.ranges, self._sample)

    def _prepare(self) -> None:
        problem = self.problem
        self.fit = fit(problem, self.system.description)
        self.space = self.fit.space
        self._timeline = Timeline(self.space.time)
        self.require(problem.requirements)
        self._checks = {}
        for constraint in problem.constraints:
            with located(f"{problem.origin}: constraints.{constraint.name}"):
                self._checks[constraint.name] = constraint.bind(self.space)

    def _check_time_axis(self, judge: Judge) -> None:
        step, monitor = float(self.space.time[1]), judge.monitor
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


def _open_system(problem: Problem) -> System:
    with ExitStack() as cleanup:
        if problem.bench is None:
            system = cleanup.enter_context(problem.model.open(problem.options, problem.search.workers))
        else:
            with located(problem.origin):
                if (problem.search.workers or 1) > 1 or problem.old is not None:
                    raise InputError("a bench runs one input at a time, and cannot be one of two designs")
                plant = problem.bench.plant
                system = Bench(
                    problem.bench.spec, cleanup.enter_context(plant.open(problem.options)) if plant else None
                )
        if problem.old is not None:
            old = cleanup.enter_context(problem.old.model.open(problem.options, problem.search.workers))
            system = PairedSystem(system, old, problem.old.parameters)
        cleanup.pop_all()
    return system
