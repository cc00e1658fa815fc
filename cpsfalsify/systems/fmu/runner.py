"""An FMU as it runs inside a worker process."""

import os
from collections.abc import Mapping
from contextlib import suppress

from fmpy.fmi1 import FMICallException

from cpsfalsify.errors import InputError, SimulationError, SpoiledProcessError
from cpsfalsify.systems.fmu.co_simulation import co_simulate
from cpsfalsify.systems.fmu.exchange import FATAL, CallError
from cpsfalsify.systems.fmu.instance import Instance, Plan
from cpsfalsify.systems.fmu.model_exchange import ModelExchange
from cpsfalsify.systems.fmu.stepper import FmuStepper
from cpsfalsify.systems.stepping import Stepper
from cpsfalsify.systems.system import Description, System
from cpsfalsify.trace import Array, Stimulus


class FmuRunner(System):
    def __init__(self, plan: Plan) -> None:
        super().__init__(Description())
        self._plan = plan
        os.chdir(os.environ["TMPDIR"])  # Some FMUs leave log files wherever they run.

    def stepper(self, stimulus: Stimulus) -> Stepper:
        if not self._plan.co_simulation:
            raise InputError("a plant must be a co-simulation FMU; export it as one")
        return FmuStepper(self._instance(), stimulus)

    def _instance(self) -> Instance:
        instance = Instance(self._plan)
        try:
            instance.load()
        except Exception as error:
            # Some exports can be instantiated only once in a process.
            cause = str(error).replace(f"{self._plan.folder}{os.sep}", "")
            raise SpoiledProcessError(
                _with_complaints(f"the FMU cannot be loaded: {cause}", instance)
            ) from None
        return instance

    def run(self, stimulus: Stimulus) -> Mapping[str, Array]:
        instance = self._instance()
        try:
            if self._plan.co_simulation:
                co_simulate(instance, stimulus)
            else:
                ModelExchange(instance, stimulus).run()
        except (SimulationError, FMICallException) as error:
            reason = _with_complaints(str(error).rstrip("."), instance)
            if isinstance(error, CallError | FMICallException) and error.status == FATAL:
                raise SpoiledProcessError(reason) from None  # The standard allows no further call.
            instance.fmu.freeInstance()
            raise SimulationError(reason) from None
        with suppress(FMICallException):  # The trace is whole, and an FMU that ended itself may refuse.
            instance.fmu.terminate()
        instance.fmu.freeInstance()
        return instance.outputs()


def _with_complaints(reason: str, instance: Instance) -> str:
    return f"{reason} (it logged: {' / '.join(instance.complaints)})" if instance.complaints else reason
