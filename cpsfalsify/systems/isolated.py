"""A system that runs in worker processes, so that a crash or a hang costs one run."""

from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import Any

from cpsfalsify.errors import SimulationError
from cpsfalsify.processes.pool import ProcessPool
from cpsfalsify.processes.worker import Service
from cpsfalsify.systems.system import Description, System
from cpsfalsify.trace import Array, Stimulus, Trace

Opener = Callable[[], System]


def _serve(opener: Opener) -> Service:
    system = opener()
    return Service(system.description, system.run_checked)


class IsolatedSystem(System):
    """`opener()` gives the function by which a worker opens the system. `timeout` is for one run."""

    def __init__(self, opener: Callable[[], Opener], workers: int, timeout: float | None) -> None:
        self.pool = ProcessPool(lambda: partial(_serve, opener()), workers, timeout)
        try:
            super().__init__(self.describe())
        except BaseException:
            self.close()
            raise

    def describe(self) -> Description:
        """Ask a worker, so that the model's code never runs in this process."""
        description: Description = self.pool.greeting()
        return description

    def run(self, stimulus: Stimulus) -> Mapping[str, Array]:
        ((_, result),) = self.pool.run([stimulus])
        if isinstance(result, Exception):
            raise result
        outputs: Mapping[str, Array] = result
        return outputs

    def simulate_each(self, stimuli: Iterable[Stimulus]) -> Generator[Trace | SimulationError, None, None]:
        results: Generator[tuple[Stimulus, Any], None, None] = self.pool.run(stimuli)
        with closing(results):
            for stimulus, result in results:
                yield (
                    SimulationError(str(result))
                    if isinstance(result, Exception)
                    else self.trace(stimulus, result)
                )

    def remarks(self) -> list[str]:
        counts = {
            "runs were repeated in a fresh worker process after a crash or a hang": self.pool.retries,
            "runs that other workers had begun were abandoned when the search ended": self.pool.abandoned,
        }
        return [f"{what}: {count}" for what, count in counts.items() if count]

    def close(self) -> None:
        self.pool.close()
