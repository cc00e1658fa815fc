"""Running trials here, in local processes or on Dask. Each yields a trial as soon as it is done."""

import threading
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import cpsfalsify
from cpsfalsify.comparison.parcel import Parcel
from cpsfalsify.comparison.trial import Design, Key, Trial
from cpsfalsify.errors import CpsFalsifyError, InputError, NoVerdictError, SpoiledProcessError, missing_extra
from cpsfalsify.processes.pool import ProcessPool
from cpsfalsify.processes.worker import Service

Trials = Generator[Trial, None, None]
_CONNECT_SECONDS, _WORKER_SECONDS = 10, 120
_ISOLATE = "if its model crashes, give the problem a timeout, which runs the model in a process of its own"
# minionpy's state, the import path and users' models are not safe in threads.
_one_at_a_time = threading.Lock()


def run_locally(design: Design, keys: Sequence[Key], workers: int) -> Trials:
    if min(workers, len(keys)) <= 1:
        yield from map(design.run, keys)
        return
    with closing(ProcessPool(lambda: partial(Service, None, design.run), workers, None)) as pool:
        for key, result in pool.run(keys, in_order=False):
            if isinstance(result, SpoiledProcessError):
                raise NoVerdictError(f"{_name(key)}: {result}; {_ISOLATE}")
            if isinstance(result, Exception):
                raise result
            yield result


def run_on_dask(design: Design, keys: Sequence[Key], scheduler: str, files: Iterable[Path]) -> Trials:
    try:
        import distributed
    except ImportError:
        raise missing_extra("Dask", "dask") from None
    parcel = Parcel.of(design, files)
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{scheduler}: no Dask scheduler answers ({error}); start one or mend the address"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
            for worker, version in client.run(_version_probe()).items():
                if version != cpsfalsify.__version__:
                    raise InputError(
                        f"{worker}: it has cpsfalsify {version}; install {cpsfalsify.__version__} there"
                    )
            # A task and not scattered data, so that the scheduler can make it again when a worker dies.
            shared = client.submit(partial(Parcel, parcel.pickled, parcel.files, parcel.digest), pure=False)
            futures = {client.submit(_run_parcel, shared, list(key), pure=False): key for key in keys}
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    yield future.result()
                except distributed.KilledWorker:
                    raise NoVerdictError(
                        f"{_name(futures[future])} kept killing workers; {_ISOLATE}"
                    ) from None
        except CpsFalsifyError:
            raise
        except (OSError, distributed.CancelledError) as error:
            raise NoVerdictError(
                f"{scheduler}: the cluster failed ({error}); run the command again to resume"
            ) from None


def _run_parcel(parcel: Parcel, key: list[object]) -> Trial:
    with _one_at_a_time:
        trial: Trial = parcel.open().run(tuple(key))
        return trial


def _version_probe() -> object:
    """A nested function is pickled whole, so it also runs where cpsfalsify is missing."""

    def version() -> str:
        try:
            import cpsfalsify
        except ImportError:
            return "not at all"
        return cpsfalsify.__version__

    return version


def _name(key: Key) -> str:
    return f"{key[1]} on {key[0]} with seed {key[2]}"
