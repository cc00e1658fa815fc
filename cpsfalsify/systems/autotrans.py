"""The automatic transmission. The equations are in docs/models.md."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpsfalsify.errors import SimulationError
from cpsfalsify.jit import compiled
from cpsfalsify.systems.constants import constants_of
from cpsfalsify.systems.system import System
from cpsfalsify.trace import Array, Stimulus

_SOLVER_STEP = 0.01
_STEPS_PER_TICK = 4
_SAME_INSTANT = 1e-9
_LEAST_RPM, _MOST_RPM = 600.0, 6000.0
_STEADY, _UPSHIFTING, _DOWNSHIFTING = 0, 1, 2
_TICKS_TO_SHIFT = 2
_OWN_GEARS = np.empty(0)

# Dormand–Prince 5: row s weighs the slopes before stage s, and the last row gives the step.
_TABLEAU = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)


class _Parameters(NamedTuple):
    engine_inertia: float
    vehicle_inertia: float
    final_drive: float
    wheel_radius: float
    rolling_load: float
    aero_load: float
    gear_ratio_1: float
    gear_ratio_2: float
    gear_ratio_3: float
    gear_ratio_4: float
    upshift_scale: float
    downshift_scale: float
    initial_rpm: float
    initial_speed: float


class _Tables(NamedTuple):
    engine_throttle: Array
    engine_rpm: Array
    engine_torque: Array
    converter_speed_ratio: Array
    converter_k_factor: Array
    converter_torque_ratio: Array
    upshift_throttle: Array
    upshift_speed: Array
    downshift_throttle: Array
    downshift_speed: Array


class Autotrans(System):
    def __init__(self) -> None:
        constants = constants_of("autotrans")
        super().__init__(constants.description)
        self._defaults = constants.parameters
        self._tables = _Tables(**constants.tables)

    def run(self, stimulus: Stimulus) -> Mapping[str, Array]:
        return dict(zip(("speed", "rpm", "gear"), self._outputs(stimulus, _OWN_GEARS), strict=True))

    def _outputs(self, stimulus: Stimulus, gears: Array) -> Array:
        parameters = _Parameters(**self._defaults | {k: float(v) for k, v in stimulus.parameters.items()})
        inputs = stimulus.inputs
        return _simulate(stimulus.time, inputs["throttle"], inputs["brake"], gears, parameters, self._tables)


class AutotransPlant(Autotrans):
    """The transmission without its shift logic: the gear is an input."""

    def __init__(self) -> None:
        super().__init__()
        outputs = dict(self.description.outputs or {})
        inputs = {**(self.description.inputs or {}), "gear": replace(outputs.pop("gear"), default=1.0)}
        self.description = replace(self.description, inputs=inputs, outputs=outputs)

    def run(self, stimulus: Stimulus) -> Mapping[str, Array]:
        gears = stimulus.inputs["gear"]
        if gears.min() < 1 or gears.max() > 4:
            raise SimulationError("the gear must be from 1 to 4")
        speed, rpm, _ = self._outputs(stimulus, gears)
        return {"speed": speed, "rpm": rpm}


@compiled
def _segment(breakpoints: Array, x: float, guess: int) -> int:
    """The segment that holds x, or the outermost one, which is extrapolated."""
    while guess > 0 and x < breakpoints[guess]:
        guess -= 1
    while guess < len(breakpoints) - 2 and x >= breakpoints[guess + 1]:
        guess += 1
    return guess


@compiled
def _look_up(breakpoints: Array, table: Array, row: int, x: float) -> float:
    i = _segment(breakpoints, x, 0)
    share = (x - breakpoints[i]) / (breakpoints[i + 1] - breakpoints[i])
    return float(table[row, i] + share * (table[row, i + 1] - table[row, i]))


@compiled
def _tick(gear: int, mode: int, waited: int, speed: float, up: float, down: float) -> tuple[int, int, int]:
    """One step of the shift logic: the next gear, mode and ticks spent in that mode."""
    if mode == _STEADY:
        return gear, _UPSHIFTING if speed > up else _DOWNSHIFTING if speed < down else _STEADY, 0
    if speed < up if mode == _UPSHIFTING else speed > down:
        return gear, _STEADY, 0
    if waited + 1 >= _TICKS_TO_SHIFT:
        return gear + 1 if mode == _UPSHIFTING else gear - 1, _STEADY, 0
    return gear, mode, waited + 1


@compiled
def _simulate(time: Array, throttle: Array, brake: Array, gears: Array, p: _Parameters, t: _Tables) -> Array:
    outputs = np.empty((3, len(time)))
    ratios = (p.gear_ratio_1, p.gear_ratio_2, p.gear_ratio_3, p.gear_ratio_4)
    mph_per_rpm = 2 * math.pi * p.wheel_radius * 60 / 5280
    per_engine_inertia, per_vehicle_inertia = 1 / p.engine_inertia, 1 / p.vehicle_inertia
    rpms, slips = t.engine_rpm, t.converter_speed_ratio
    k_factors, torque_ratios = t.converter_k_factor, t.converter_torque_ratio
    k_slopes, ratio_slopes = np.empty(len(slips) - 1), np.empty(len(slips) - 1)
    for c in range(len(slips) - 1):
        k_slopes[c] = (k_factors[c + 1] - k_factors[c]) / (slips[c + 1] - slips[c])
        ratio_slopes[c] = (torque_ratios[c + 1] - torque_ratios[c]) / (slips[c + 1] - slips[c])
    torques, torque_slopes = np.empty(len(rpms)), np.empty(len(rpms) - 1)
    dN, dW = np.empty(6), np.empty(6)

    N, W = min(max(p.initial_rpm, _LEAST_RPM), _MOST_RPM), p.initial_speed / mph_per_rpm
    gear, mode, waited = 1, _STEADY, 0
    now, steps, tick_due = 0.0, 0, False
    pedal, sample, e, c = math.nan, 0, 0, 0
    while True:
        on_sample = time[sample] - now <= _SAME_INSTANT
        if on_sample and throttle[sample] != pedal:
            pedal = throttle[sample]
            for j in range(len(rpms)):
                torques[j] = _look_up(t.engine_throttle, t.engine_torque.T, j, pedal)
            for j in range(len(rpms) - 1):
                torque_slopes[j] = (torques[j + 1] - torques[j]) / (rpms[j + 1] - rpms[j])
        if len(gears):
            gear = int(gears[sample if on_sample else sample - 1])
        elif tick_due:
            up, down = math.inf, -math.inf
            if gear < 4:
                up = p.upshift_scale * _look_up(t.upshift_throttle, t.upshift_speed, gear - 1, pedal)
            if gear > 1:
                down = p.downshift_scale * _look_up(t.downshift_throttle, t.downshift_speed, gear - 2, pedal)
            gear, mode, waited = _tick(gear, mode, waited, W * mph_per_rpm, up, down)
            tick_due = False
        if on_sample:
            outputs[0, sample], outputs[1, sample], outputs[2, sample] = W * mph_per_rpm, N, gear
            sample += 1
            if sample == len(time):
                return outputs

        # The solver keeps its own grid, and also stops at samples that lie between two of its steps.
        boundary = (steps + 1) * _SOLVER_STEP
        if time[sample] >= boundary - _SAME_INSTANT:
            h = _SOLVER_STEP if now == steps * _SOLVER_STEP else boundary - now
            now, steps = boundary, steps + 1
            tick_due = steps % _STEPS_PER_TICK == 0
        else:
            h, now = time[sample] - now, time[sample]

        drive = ratios[gear - 1] * p.final_drive
        resistance = p.rolling_load + brake[sample - 1]
        n, w = N, W
        for stage in range(6):
            slip = drive * w / n
            e, c = _segment(rpms, n, e), _segment(slips, slip, c)
            impeller = (n / (k_factors[c] + k_slopes[c] * (slip - slips[c]))) ** 2
            acceleration = (torques[e] + torque_slopes[e] * (n - rpms[e]) - impeller) * per_engine_inertia
            at_limit = (n <= _LEAST_RPM and acceleration < 0) or (n >= _MOST_RPM and acceleration > 0)
            dN[stage] = 0.0 if at_limit else acceleration
            load = np.sign(w) * (resistance + p.aero_load * (w * mph_per_rpm) ** 2)
            torque_ratio = torque_ratios[c] + ratio_slopes[c] * (slip - slips[c])
            dW[stage] = (drive * torque_ratio * impeller - load) * per_vehicle_inertia
            n, w = N, W
            for j in range(stage + 1):
                n += h * _TABLEAU[stage + 1, j] * dN[j]
                w += h * _TABLEAU[stage + 1, j] * dW[j]
            n = _LEAST_RPM if n < _LEAST_RPM else _MOST_RPM if n > _MOST_RPM else n
        N, W = n, w
