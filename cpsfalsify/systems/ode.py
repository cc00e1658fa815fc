"""Models from the right-hand side of an ordinary differential equation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cpsfalsify.errors import InputError, SimulationError
from cpsfalsify.systems.python_model import Model, Ports
from cpsfalsify.trace import Array, Value

RightHandSide = Callable[[float, Array, dict[str, float], dict[str, Any]], ArrayLike]
Observe = Callable[[Array, dict[str, Array], dict[str, Array], dict[str, Any]], Mapping[str, ArrayLike]]


def ode_model(
    rhs: RightHandSide,
    states: Mapping[str, float],
    *,
    inputs: Ports | None = None,
    parameters: Mapping[str, Value] | None = None,
    observe: Observe | None = None,
    **solver_options: Any,
) -> Model:
    """A model that integrates `rhs(t, x, inputs, parameters) -> dx/dt` with SciPy's `solve_ivp`.

    `states` names the entries of `x` in order and gives their initial values. Each state is an
    output, and its initial value is the parameter `<name>.initial`. `observe(time, states, inputs,
    parameters)` may return further outputs. Other keywords go to `solve_ivp`.
    """
    if not states:
        raise InputError("ode_model needs at least one state, as in states={'x': 0.0}")
    for option in solver_options.keys() - {"method", "rtol", "atol", "max_step", "first_step"}:
        raise TypeError(f"ode_model() got an unexpected keyword argument {option!r}")
    initial = {f"{name}.initial": float(value) for name, value in states.items()}
    integrator = _Integrator(rhs, tuple(states), observe, {"rtol": 1e-8, "atol": 1e-10, **solver_options})
    outputs = None if observe else tuple(states)
    return Model(
        integrator,
        inputs=inputs,
        outputs=outputs,
        parameters={**(parameters or {}), **initial},
        stepper=partial(_Stepper, integrator),
    )


@dataclass(frozen=True)
class _Integrator:
    rhs: RightHandSide
    states: tuple[str, ...]
    observe: Observe | None
    options: Mapping[str, Any]

    def __call__(
        self,
        time: Array,
        inputs: dict[str, Array],
        parameters: dict[str, Any],
        start_state: list[float] | None = None,
    ) -> dict[str, Any]:
        from scipy.integrate import solve_ivp

        x = np.empty((len(self.states), len(time)))
        x[:, 0] = start_state or [parameters[f"{name}.initial"] for name in self.states]
        # The solver restarts wherever an input changes; otherwise it could step over a short pulse.
        changes = {int(k) + 1 for samples in inputs.values() for k in np.flatnonzero(np.diff(samples))}
        for start, end in pairwise(sorted({0, *changes, len(time) - 1})):
            now = {name: float(samples[start]) for name, samples in inputs.items()}
            times = time[start : end + 1]
            solution = solve_ivp(
                self._derivative,
                (times[0], times[-1]),
                x[:, start],
                t_eval=times,
                args=(now, parameters),
                **self.options,
            )
            if not solution.success:
                reached = solution.t[-1] if len(solution.t) else times[0]
                raise SimulationError(f"the ODE solver stopped after time {reached:g}: {solution.message}")
            x[:, start : end + 1] = solution.y
        states = dict(zip(self.states, x, strict=True))
        return {**states, **(self.observe(time, states, inputs, parameters) if self.observe else {})}

    def _derivative(self, t: float, x: Array, inputs: dict[str, float], parameters: dict[str, Any]) -> Array:
        derivative = np.asarray(self.rhs(t, x, inputs, parameters), dtype=np.float64).reshape(-1)
        if len(derivative) != len(x):
            raise SimulationError(
                f"the right-hand side gave {len(derivative)} derivatives for {len(x)} states"
            )
        if np.isnan(derivative).any():  # solve_ivp would loop for ever.
            raise SimulationError(f"the right-hand side gave NaN at time {t:g}")
        return derivative


class _Stepper:
    def __init__(self, integrator: _Integrator, step: float, parameters: dict[str, Any]) -> None:
        self._integrator, self._step, self._parameters = integrator, step, parameters
        self._x = {name: parameters[f"{name}.initial"] for name in integrator.states}
        self._count, self._inputs = 0, dict[str, float]()

    def sample(self, inputs: dict[str, float]) -> dict[str, float]:
        self._inputs = inputs
        return {name: np.ravel(samples)[0] for name, samples in self._over(1).items()}

    def advance(self) -> None:
        outputs = self._over(2)
        self._x, self._count = {name: outputs[name][1] for name in self._x}, self._count + 1

    def _over(self, samples: int) -> dict[str, Any]:
        time = (self._count + np.arange(samples, dtype=np.float64)) * self._step
        inputs = {name: np.full(samples, value) for name, value in self._inputs.items()}
        return self._integrator(time, inputs, self._parameters, list(self._x.values()))
