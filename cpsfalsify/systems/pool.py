"""A system that runs in replaceable worker processes, so that a crash or a hang costs one run."""

import math
import queue
import shutil
import tempfile
import time
import weakref
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from cpsfalsify.errors import CpsFalsifyError, InputError, SimulationError
from cpsfalsify.systems.system import Description, SpoiledProcessError, System
from cpsfalsify.systems.worker_process import GONE, Inbox, WorkerProcess
from cpsfalsify.trace import Array, Stimulus, Trace

_START_SECONDS = 120.0
# Leaky models go wrong after some thousand runs in one process.
_RUNS_PER_WORKER = 1000
_LATE = object()

Outputs = Mapping[str, Array]


@dataclass
class _Job:
    stimulus: Stimulus
    result: Outputs | SimulationError | None = None
    retried: bool = False


class WorkerPool(System):
    """`opener()` gives the function by which a worker opens the system. `timeout` is for one run."""

    def __init__(self, opener: Callable[[], Callable[[], System]], size: int, timeout: float | None) -> None:
        self._opener, self._size, self._timeout = opener, size, timeout or math.inf
        self._inbox: Inbox = queue.SimpleQueue()
        self._workers: list[WorkerProcess] = []
        self._jobs: dict[WorkerProcess, _Job] = {}
        self._deadlines: dict[WorkerProcess, float] = {}
        self._retries = self._abandoned = 0
        self.scratch = Path(tempfile.mkdtemp(prefix="cpsfalsify-"))
        self._finalizer = weakref.finalize(self, _clean_up, self._workers, self.scratch)
        try:
            super().__init__(self.describe())
        except BaseException:
            self.close()
            raise

    def describe(self) -> Description:
        """Ask a worker, so that the model's code never runs in this process."""
        self._start()
        worker, message = self._receive()
        return self._greet(worker, message)

    def run(self, stimulus: Stimulus) -> Outputs:
        with closing(self._run_each([stimulus])) as jobs:
            result = next(jobs).result
        if isinstance(result, SimulationError):
            raise result
        assert result is not None
        return result

    def simulate_each(self, stimuli: Iterable[Stimulus]) -> Generator[Trace | SimulationError, None, None]:
        with closing(self._run_each(stimuli)) as jobs:
            for job in jobs:
                assert job.result is not None
                yield (
                    job.result
                    if isinstance(job.result, SimulationError)
                    else self.trace(job.stimulus, job.result)
                )

    def remarks(self) -> list[str]:
        counts = {
            "runs were repeated in a fresh worker process after a crash or a hang": self._retries,
            "runs that other workers had begun were abandoned when the search ended": self._abandoned,
        }
        return [f"{what}: {count}" for what, count in counts.items() if count]

    def retire_workers(self) -> None:
        for worker in list(self._workers):
            self._retire(worker)

    def close(self) -> None:
        self._finalizer()

    def _run_each(self, stimuli: Iterable[Stimulus]) -> Generator[_Job, None, None]:
        """Finished jobs in the order given. A single worker never runs ahead of the caller."""
        waiting = iter(stimuli)
        ahead = 1 if self._size == 1 else 2 * self._size
        started: list[_Job] = []
        try:
            while True:
                while (
                    len(self._jobs) < self._size
                    and len(started) < ahead
                    and (stimulus := next(waiting, None))
                ):
                    started.append(_Job(stimulus))
                    idle = (worker for worker in self._workers if worker not in self._jobs)
                    self._assign(next(idle, None) or self._start(), started[-1])
                if not started:
                    return
                if started[0].result is None or not self._inbox.empty():
                    self._handle(*self._receive())
                else:
                    yield started.pop(0)
        finally:
            self._abandoned += len(started)
            for worker in list(self._jobs):
                self._retire(worker)

    def _start(self) -> WorkerProcess:
        try:
            opener = cloudpickle.dumps(self._opener())
        except Exception as error:
            raise InputError(
                f"the model cannot be sent to a worker ({error}); name it as file.py:object"
            ) from None
        worker = WorkerProcess(opener, self.scratch, self._inbox)
        self._workers.append(worker)
        self._deadlines[worker] = time.monotonic() + _START_SECONDS
        return worker

    def _assign(self, worker: WorkerProcess, job: _Job) -> None:
        self._jobs[worker] = job
        if worker.ready:
            self._deadlines[worker] = time.monotonic() + self._timeout
            worker.send(job.stimulus)

    def _receive(self) -> tuple[WorkerProcess, Any]:
        """The next message, or _LATE for a worker past its deadline. Only the parent can keep one."""
        late, deadline = min(self._deadlines.items(), key=lambda item: item[1], default=(None, math.inf))
        while True:
            try:
                return self._inbox.get(timeout=min(max(deadline - time.monotonic(), 0), 1))
            except queue.Empty:
                if late is not None and time.monotonic() >= deadline:
                    return late, _LATE

    def _handle(self, worker: WorkerProcess, message: Any) -> None:
        if worker not in self._workers:
            return
        if not worker.ready:
            self._greet(worker, message)
            if worker in self._jobs:
                self._assign(worker, self._jobs[worker])
            return
        job = self._jobs.pop(worker, None)
        self._deadlines.pop(worker, None)
        # A hang or a refusal may be the fault of earlier runs only if there were some.
        retry = message is GONE or worker.runs > 0
        if message is GONE:
            message = SpoiledProcessError(f"the model {worker.fate()}")
        elif message is _LATE:
            message = SpoiledProcessError(
                f"it ran past the time-out of {self._timeout:g} s; if it needs longer, raise the timeout"
            )
        worker.runs += 1
        spoiled = isinstance(message, SpoiledProcessError)
        if spoiled or worker.runs >= _RUNS_PER_WORKER:
            self._retire(worker)
        if job is not None and spoiled and retry and not job.retried:
            job.retried = True
            self._retries += 1
            self._assign(self._start(), job)
        elif job is not None:
            job.result = message

    def _greet(self, worker: WorkerProcess, message: Any) -> Description:
        if isinstance(message, CpsFalsifyError):
            raise message
        if not isinstance(message, Description):
            fate = worker.fate() if message is GONE else f"took more than {_START_SECONDS:g} s"
            raise SimulationError(f"the model {fate} while it was being loaded")
        worker.ready = True
        del self._deadlines[worker]
        return message

    def _retire(self, worker: WorkerProcess) -> None:
        worker.stop()
        self._workers.remove(worker)
        self._jobs.pop(worker, None)
        self._deadlines.pop(worker, None)


def _clean_up(workers: list[WorkerProcess], scratch: Path) -> None:
    try:
        for worker in workers:
            worker.stop()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
