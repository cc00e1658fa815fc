"""A co-simulation FMU, one sample at a time."""

from collections.abc import Mapping
from itertools import pairwise

from cpsfalsify.errors import SimulationError
from cpsfalsify.systems.fmu.co_simulation import stepper
from cpsfalsify.systems.fmu.instance import Instance
from cpsfalsify.trace import Stimulus


class FmuStepper:
    def __init__(self, instance: Instance, stimulus: Stimulus) -> None:
        self._instance = instance
        instance.initialize(stimulus, rows=1)
        self._step = stepper(instance, float(stimulus.time[-1]))
        self._intervals = pairwise(stimulus.time.tolist())
        self._outputs: Mapping[str, float] | None = None

    def sample(self, inputs: Mapping[str, float]) -> Mapping[str, float]:
        feedthrough = self._instance.plan.feedthrough
        if not feedthrough and self._outputs is None:
            self._outputs = self._read()
        self._instance.set_row(inputs)
        return self._outputs or self._read()

    def advance(self) -> None:
        if (interval := next(self._intervals, None)) is None:
            raise SimulationError("the model was stepped past its horizon")
        self._step(*interval)
        self._outputs = None

    def close(self) -> None:
        self._instance.fmu.freeInstance()

    def _read(self) -> Mapping[str, float]:
        for get_outputs in self._instance.getters:
            get_outputs(0)
        return {name: float(samples[0]) for name, samples in self._instance.outputs().items()}
