"""Fitting a problem to what its model says about itself."""

from collections.abc import Mapping
from dataclasses import dataclass

from cpsfalsify.errors import InputError, located, unknown
from cpsfalsify.problem.problem import Problem
from cpsfalsify.signals.domains import Domain, Interval, is_text
from cpsfalsify.signals.shape import Shape
from cpsfalsify.signals.space import SearchSpace
from cpsfalsify.signals.waveforms import Constant, Sine
from cpsfalsify.systems.system import Description, Port
from cpsfalsify.trace import Array, Range, Value, time_grid


@dataclass(frozen=True)
class Fit:
    space: SearchSpace
    step: float
    ranges: Mapping[str, Range]
    """The range of each signal that has one."""
    units: Mapping[str, str]
    notes: tuple[str, ...]


def fit(problem: Problem, description: Description) -> Fit:
    """Check every name against the model, and fill in what the problem leaves to it."""
    with located(problem.origin):
        with located("system"):
            horizon = _seconds("horizon", problem.horizon, description.horizon)
            step = _seconds("step", problem.step, description.step)
            time = time_grid(horizon, step)
        inputs, notes = _fit_inputs(problem.inputs, description.inputs, time)
        _check_parameters(problem.parameters, description.parameters)
        for name in problem.output_ranges:
            if description.outputs is not None and name not in description.outputs:
                raise InputError(f"outputs: {unknown('output', name, description.outputs)}")
        space = SearchSpace(time, inputs, problem.parameters)
    declared = {name: port.range for name, port in description.ports.items() if port.range}
    ranges = {**declared, **{name: shape.extent() for name, shape in inputs.items()}, **problem.output_ranges}
    ranges = {name: (low, high) for name, (low, high) in ranges.items() if low < high}
    units = {name: port.unit for name, port in description.ports.items() if port.unit}
    return Fit(space, step, ranges, units, tuple(notes))


def _seconds(key: str, given: float | None, default: float | None) -> float:
    seconds = default if given is None else given
    if seconds is None:
        raise InputError(f"the {key} is missing and the model has no default; give it in seconds")
    return seconds


def _fit_inputs(
    given: Mapping[str, Shape], ports: Mapping[str, Port] | None, time: Array
) -> tuple[dict[str, Shape], list[str]]:
    inputs, notes = {}, []
    for name, shape in given.items():
        if name == "time":
            raise InputError("inputs: 'time' is the clock and cannot be an input; rename the input")
        if ports is not None and name not in ports:
            raise InputError(f"inputs: {unknown('input', name, ports)}")
        with located(f"inputs.{name}"):
            shape.check_horizon(time)
        limits = ports[name].range if ports else None
        if limits and isinstance(shape, Sine) and shape.range is None:
            shape = shape.model_copy(update={"range": Interval(*limits)})
        low, high = shape.extent()
        if limits and (low < limits[0] or high > limits[1]):
            notes.append(
                f"the input {name!r} reaches {high if high > limits[1] else low:g}, outside the "
                f"[{limits[0]:g}, {limits[1]:g}] that the model is meant for"
            )
        inputs[name] = shape
    for name, port in (ports or {}).items():
        if name not in inputs:
            inputs[name] = Constant(value=port.default)
            notes.append(f"the input {name!r} is not given, so it stays at {port.default:g}")
    return inputs, notes


def _check_parameters(given: Mapping[str, Value | Domain], defaults: Mapping[str, Value] | None) -> None:
    if defaults is None:
        return
    for name, setting in given.items():
        if name not in defaults:
            raise InputError(f"parameters: {unknown('parameter', name, defaults)}")
        if is_text(setting) and not is_text(defaults[name]):
            raise InputError(f"parameters.{name}: should be a number, such as {defaults[name]}, not text")
