"""The role that models, FMUs and benches all play."""

import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from cpsfalsify.errors import SimulationError
from cpsfalsify.systems.stepping import PrefixStepper, Stepper
from cpsfalsify.trace import Array, Range, Stimulus, Trace, Value


@dataclass(frozen=True)
class Port:
    """An input, output or parameter, as far as the model describes it."""

    range: Range | None = None
    """Either end may be infinite."""
    unit: str = ""
    integer: bool | None = None
    """None if only the samples can tell."""
    default: Value = 0.0
    about: str = ""
    choices: tuple[int, ...] = ()
    """The values of an enumeration."""

    @property
    def bounded(self) -> bool:
        return self.range is not None and all(map(math.isfinite, self.range))


@dataclass(frozen=True)
class Description:
    """What a model says about itself. None means that it does not say, so any name may be right."""

    inputs: Mapping[str, Port] | None = None
    outputs: Mapping[str, Port] | None = None
    parameters: Mapping[str, Port] | None = None
    horizon: float | None = None
    step: float | None = None
    internals: Mapping[str, Port] = field(default_factory=dict)
    """Further signals, which are recorded on request."""
    notes: tuple[str, ...] = ()

    @property
    def ports(self) -> dict[str, Port]:
        return {**(self.inputs or {}), **(self.outputs or {}), **self.internals}


class System(ABC):
    def __init__(self, description: Description) -> None:
        self.description = description
        self._reals = frozenset(name for name, port in description.ports.items() if port.integer is False)

    @abstractmethod
    def run(self, stimulus: Stimulus) -> Mapping[str, Any]:
        """The outputs by name. Raises SimulationError if the run fails."""

    def record(self, names: Iterable[str]) -> None:  # noqa: B027
        """Add these of the description's internals to the outputs."""

    def stepper(self, stimulus: Stimulus) -> Stepper:
        """The model at time 0, with the first inputs of `stimulus`, to be run one sample at a time."""
        return PrefixStepper(self.run_checked, stimulus)

    def remarks(self) -> list[str]:
        """What the user should know about the runs so far."""
        return []

    def run_checked(self, stimulus: Stimulus) -> dict[str, Array]:
        """The outputs of one run, checked to be whole and finite."""
        return checked_outputs(stimulus, self.run(stimulus))

    def trace(self, stimulus: Stimulus, outputs: Mapping[str, Array]) -> Trace:
        return Trace(stimulus.time, {**stimulus.inputs, **outputs}, self._reals)

    def simulate(self, stimulus: Stimulus) -> Trace:
        return self.trace(stimulus, self.run_checked(stimulus))

    def simulate_each(self, stimuli: Iterable[Stimulus]) -> Generator[Trace | SimulationError, None, None]:
        """The result of each run, in order. Closing the generator abandons the rest."""
        for stimulus in stimuli:
            try:
                yield self.simulate(stimulus)
            except SimulationError as failure:
                yield failure

    def close(self) -> None:  # noqa: B027
        """Release what the system holds."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def checked_outputs(stimulus: Stimulus, returned: Mapping[str, Any]) -> dict[str, Array]:
    outputs = {}
    for name, samples in returned.items():
        checked = _checked(name, samples, stimulus.time)
        given = stimulus.time if name == "time" else stimulus.inputs.get(name)
        if given is None:
            outputs[name] = checked
        elif not np.allclose(checked, given, rtol=1e-9, atol=1e-9):
            raise SimulationError(f"the output {name!r} differs from the {name!r} given; rename or omit it")
    return outputs


def _checked(name: object, samples: Any, time: Array) -> Array:
    if not isinstance(name, str):
        raise SimulationError(f"the output name {name!r} is not text")
    try:
        if np.iscomplexobj(samples):
            raise TypeError
        # A copy, since a model may write its next run into the same buffer. Masked samples become NaN.
        masked = isinstance(samples, np.ma.MaskedArray)
        values = np.array(samples.astype(np.float64).filled(np.nan) if masked else samples, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise SimulationError(
            f"the output {name!r} is no array of real numbers: {reprlib.repr(samples)}"
        ) from None
    if values.shape != time.shape:
        size = f"{len(values)} samples" if values.ndim == 1 else f"the shape {values.shape}"
        raise SimulationError(f"the output {name!r} has {size}; return one for each of the {len(time)} times")
    if not np.isfinite(values).all():
        first = int(np.argmin(np.isfinite(values)))
        value = "NaN" if np.isnan(values[first]) else "infinite"
        raise SimulationError(f"the output {name!r} is {value} at time {time[first]:g}")
    return values
