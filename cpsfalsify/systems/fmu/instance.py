"""One instance of an FMU, for one run. Resetting is not trusted: some exports keep their state."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from fmpy import instantiate_fmu

from cpsfalsify.systems.fmu.exchange import WARNING, blocks
from cpsfalsify.systems.fmu.variables import Variable
from cpsfalsify.trace import Array, Stimulus, Value


@dataclass(frozen=True)
class Plan:
    """How to run an unpacked FMU."""

    folder: Path
    model: Any
    """FMPy's model description, without its variables."""
    co_simulation: bool
    variables: dict[str, Variable]
    """By the name of each element."""
    recorded: tuple[str, ...]
    solver: str
    tolerance: float | None
    feedthrough: bool


class Instance:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.version = int(plan.model.fmiVersion[0])
        self.complaints: deque[str] = deque(maxlen=2)
        self.fmu: Any = None

    def load(self) -> None:
        kind = "CoSimulation" if self.plan.co_simulation else "ModelExchange"
        self.fmu = instantiate_fmu(str(self.plan.folder), self.plan.model, kind, logger=self._log)
        if not self.fmu.component:  # FMPy checks this for FMI 2 and 3 only.
            raise RuntimeError("Failed to instantiate model")

    def initialize(self, stimulus: Stimulus, rows: int | None = None) -> Any:
        """Set start values and first inputs, and initialize. Returns FMI 1's event information."""
        fmu, plan, rows = self.fmu, self.plan, rows or len(stimulus.time)
        self._inputs = blocks(fmu, self.version, "Set", self._holding(stimulus.inputs), rows)
        self._outputs = blocks(fmu, self.version, "Get", self._holding(plan.recorded), rows)
        changes = np.zeros(rows, np.bool_)
        for block in self._inputs:
            block.fill({name: samples[:rows] for name, samples in stimulus.inputs.items()})
            changes[1:] |= (block.samples[1:] != block.samples[:-1]).any(axis=1)
        self.input_changes: list[bool] = changes.tolist()
        self.setters = [block.transfer for block in self._inputs]
        self.getters = [block.transfer for block in self._outputs]

        stop = float(stimulus.time[-1])
        tolerance = plan.tolerance if plan.co_simulation else None
        self._set_start_values(dict(stimulus.parameters))
        if self.version == 2:
            fmu.setupExperiment(tolerance=tolerance, startTime=0.0, stopTime=stop)
            fmu.enterInitializationMode()
        elif self.version == 3:
            fmu.enterInitializationMode(tolerance=tolerance, startTime=0.0, stopTime=stop)
        elif not plan.co_simulation:
            fmu.setTime(0.0)
        for set_inputs in self.setters:
            set_inputs(0)
        if self.version > 1:
            return fmu.exitInitializationMode()
        return fmu.initialize(tStart=0.0, stopTime=stop) if plan.co_simulation else fmu.initialize()

    def set_row(self, inputs: Mapping[str, float]) -> None:
        for block in self._inputs:
            block.fill(inputs)
            block.transfer(0)

    def outputs(self) -> dict[str, Array]:
        signals = {name: samples for block in self._outputs for name, samples in block.signals().items()}
        return {name: signals[name] for name in self.plan.recorded}

    def _holding(self, names: Any) -> list[Variable]:
        return list(
            {id(variable): variable for variable in map(self.plan.variables.__getitem__, names)}.values()
        )

    def _set_start_values(self, given: dict[str, Value]) -> None:
        variables = self._holding(given)
        # An array is set whole, so its other elements keep their start values.
        values = {
            name: start for v in variables for name, start in zip(v.elements, v.start, strict=True)
        } | given
        for block in blocks(self.fmu, self.version, "Set", [v for v in variables if v.type != "String"], 1):
            block.fill(values)
            block.transfer(0)
        for variable in variables:
            if variable.type == "String":
                self.fmu.setString([variable.reference], [str(values[name]) for name in variable.elements])

    def _log(self, *arguments: Any) -> None:
        """The logger of every FMI version ends in status, category and message."""
        status, _, message = arguments[-3:]
        if status >= WARNING and message:
            self.complaints.append(" ".join(message.decode(errors="replace").split())[:300])
