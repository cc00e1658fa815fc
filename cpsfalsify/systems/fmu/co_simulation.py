"""Stepping a co-simulation FMU."""

import ctypes
from collections.abc import Callable

from cpsfalsify.errors import SimulationError
from cpsfalsify.systems.fmu.exchange import DISCARD, WARNING, CallError, bare_function
from cpsfalsify.systems.fmu.instance import Instance
from cpsfalsify.trace import ROUNDING, Stimulus

_LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 3


def ended_early(time: float, horizon: float) -> SimulationError:
    return SimulationError(
        f"the FMU ended the simulation at time {time:g} of {horizon:g}, so its trace is short"
    )


def co_simulate(instance: Instance, stimulus: Stimulus) -> None:
    """At each sample: set the inputs, read the outputs, then step to the next sample."""
    instance.initialize(stimulus)
    time: list[float] = stimulus.time.tolist()
    step = stepper(instance, time[-1])
    changes, setters, getters = instance.input_changes, instance.setters, instance.getters
    # Without feed-through the outputs are read first, which is the order that the standard prescribes.
    on_change = [*setters, *getters] if instance.plan.feedthrough else [*getters, *setters]
    last, k = len(time) - 1, 0
    try:
        for k in range(last):
            for transfer in on_change if changes[k] else getters:
                transfer(k)
            if not step(time[k], time[k + 1]):
                break
        else:
            for transfer in on_change if changes[last] else getters:
                transfer(last)
            return
        for transfer in getters:  # It has ended itself at the horizon, and takes no more inputs.
            transfer(last)
    except CallError as error:
        error.args = (f"{error} at time {time[k]:g}",)
        raise


def stepper(instance: Instance, horizon: float) -> Callable[[float, float], bool]:
    """A function that steps from one time to another. False if the FMU ends itself at the horizon."""
    fmu, version = instance.fmu, instance.version
    do_step = bare_function(fmu, version, "DoStep")
    now, size, reached = ctypes.c_double(), ctypes.c_double(), ctypes.c_double()
    event, terminate, early = ctypes.c_bool(), ctypes.c_bool(), ctypes.c_bool()
    results = (
        [ctypes.byref(event), ctypes.byref(terminate), ctypes.byref(early), ctypes.byref(reached)]
        if version == 3
        else ()
    )
    arguments = (ctypes.c_void_p(fmu.component), now, size, 1, *results)

    def step(start: float, end: float) -> bool:
        now.value, size.value = start, end - start
        status = do_step(*arguments)
        if status <= WARNING and not (terminate.value or early.value):
            return True
        if version == 2 and status == DISCARD and _has_terminated(instance):
            reached.value = fmu.getRealStatus(_LAST_SUCCESSFUL_TIME)
        elif status > DISCARD or (status == DISCARD and not terminate.value):
            # A discarded step is not tried again: FMUs that discard once mostly do so for ever.
            raise CallError(f"fmi{version}DoStep", status)
        if reached.value < horizon - ROUNDING * (end - start) or end < horizon:
            raise ended_early(reached.value, horizon)
        return False

    return step


def _has_terminated(instance: Instance) -> bool:
    ended = ctypes.c_int()
    ask = bare_function(instance.fmu, 2, "GetBooleanStatus")
    status = ask(ctypes.c_void_p(instance.fmu.component), _TERMINATED, ctypes.byref(ended))
    return status <= WARNING and bool(ended.value)
