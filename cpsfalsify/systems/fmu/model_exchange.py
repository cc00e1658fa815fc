"""Integrating a model-exchange FMU with FMPy's solvers, and sampling it on the regular grid."""

import math
from types import SimpleNamespace
from typing import Any

from cpsfalsify.errors import SimulationError
from cpsfalsify.systems.fmu.co_simulation import ended_early
from cpsfalsify.systems.fmu.instance import Instance
from cpsfalsify.trace import Stimulus

_DEFAULT_TOLERANCE = 1e-5
_MOST_EVENTS = 100_000
"""Between two samples, or at one instant; more means that the model chatters."""
_SAME_INSTANT = 1e-9
# Inputs change only at events, so the solvers have none to apply.
_HELD_INPUTS = SimpleNamespace(apply=lambda time: None)


class ModelExchange:
    """A sample holds the values after all the events of its instant; a change of input is an event."""

    def __init__(self, instance: Instance, stimulus: Stimulus) -> None:
        self._instance, self._fmu = instance, instance.fmu
        self._time: list[float] = stimulus.time.tolist()
        self._now, self._next_event = 0.0, math.inf
        self._ended = False
        information = instance.initialize(stimulus)
        if instance.version == 1:
            self._note(information)
        else:
            self._settle()

    def run(self) -> None:
        instance = self._instance
        solver = self._solver()
        for k, target in enumerate(self._time):
            if k:
                self._advance(solver, target, k if instance.input_changes[k] else None)
            for get_outputs in instance.getters:
                get_outputs(k)

    def _advance(self, solver: Any, target: float, changed_row: int | None) -> None:
        fmu, version = self._fmu, self._instance.version
        slack = _SAME_INSTANT * (target - self._now) + 4 * math.ulp(target)
        for _ in range(_MOST_EVENTS):
            if self._ended:
                raise ended_early(self._now, self._time[-1])
            state_event = False
            # An event a rounding error after the sample must still be seen as due by the FMU.
            stop = self._next_event if self._next_event <= target + slack else target
            if stop - self._now > slack:
                state_event, _, stop = self._integrate(solver, stop)
            self._now = max(stop, self._now)
            fmu.setTime(self._now)
            step_event = False
            # FMI 1 always asks for this call, though FMPy's description of such a model does not say so.
            if version == 1 or self._instance.plan.model.modelExchange.needsCompletedIntegratorStep:
                completed = fmu.completedIntegratorStep()
                step_event, self._ended = (completed, False) if version == 1 else completed
            arrived = self._now >= target - slack
            row = changed_row if arrived else None
            if not self._ended and (state_event or step_event or self._now >= self._next_event or row):
                if version > 1:
                    fmu.enterEventMode()
                for set_inputs in self._instance.setters if row else ():
                    set_inputs(row or 0)
                self._settle()
                solver.reset(self._now)
            if arrived:
                return
        raise self._chatter()

    def _integrate(self, solver: Any, stop: float) -> Any:
        try:
            return solver.step(self._now, stop)
        except RuntimeError as error:
            cause = str(error).split(": ", 1)[-1].rstrip(".")  # Without the paths of CVode's sources.
            raise SimulationError(
                f'the solver failed after time {self._now:g}: {cause}; try solver = "euler" under [system]'
            ) from None

    def _settle(self) -> None:
        """Update the discrete states until they rest."""
        fmu, version = self._fmu, self._instance.version
        update = getattr(fmu, {1: "eventUpdate", 2: "newDiscreteStates", 3: "updateDiscreteStates"}[version])
        for _ in range(_MOST_EVENTS):
            if not self._note(update()) or self._ended:
                if version > 1 and not self._ended:
                    fmu.enterContinuousTimeMode()
                return
        raise self._chatter()

    def _note(self, information: tuple[Any, ...]) -> bool:
        """Take in what an update says, and return whether another is needed."""
        first, *_, has_event, event_time = information
        self._next_event = event_time if has_event else math.inf
        old = self._instance.version == 1
        self._ended = bool(information[3 if old else 1])
        return bool(first) != old  # FMI 1 says "converged" where later versions say "needed".

    def _chatter(self) -> SimulationError:
        return SimulationError(f"the FMU chatters: more than {_MOST_EVENTS:,} events at time {self._now:g}")

    def _solver(self) -> Any:
        fmu, plan, version = self._fmu, self._instance.plan, self._instance.version
        if self._ended:
            raise ended_early(0.0, self._time[-1])
        access = {
            "nx": plan.model.numberOfContinuousStates,
            "nz": plan.model.numberOfEventIndicators,
            "get_x": fmu.getContinuousStates,
            "set_x": fmu.setContinuousStates,
            "get_dx": fmu.getContinuousStateDerivatives if version == 3 else fmu.getDerivatives,
            "get_z": fmu.getEventIndicators,
            "input": _HELD_INPUTS,
        }
        if plan.solver == "euler":
            from fmpy.simulation import ForwardEuler

            return ForwardEuler(**access)
        from fmpy.sundials import CVodeSolver

        class CheckedCVode(CVodeSolver):  # type: ignore[misc]
            """ctypes swallows an exception in a callback, and CVode would go on with stale values."""

            def f(self, *arguments: Any) -> int:
                return _status_of(super().f, arguments, failure=1)  # 1 lets CVode try a shorter step.

            def g(self, *arguments: Any) -> int:
                return _status_of(super().g, arguments, failure=-1)

        return CheckedCVode(
            get_nominals=fmu.getNominalContinuousStates
            if version == 1
            else fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            startTime=0.0,
            maxStep=self._time[-1] / 50,
            relativeTolerance=plan.tolerance or _DEFAULT_TOLERANCE,
            maxNumSteps=_MOST_EVENTS,
            **access,
        )


def _status_of(callback: Any, arguments: tuple[Any, ...], failure: int) -> int:
    try:
        return int(callback(*arguments))
    except Exception:
        return failure
