"""The program that a worker process runs: open a system, then simulate what arrives on standard input.

Messages are pickles. The first is the parent's import path and scratch folder, the second a function
that opens the system, and each further one a stimulus.
"""

import os
import pickle
import queue
import shutil
import signal
import sys
import threading
from typing import Any, BinaryIO

from cpsfalsify.errors import CpsFalsifyError, InputError, SimulationError

IN_WORKER = "CPSFALSIFY_WORKER"


def _listen(requests: BinaryIO, inbox: queue.SimpleQueue[Any], scratch: str) -> None:
    """The pipe closes only when the parent has died, and then nobody else is left to clean up."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if hasattr(os, "killpg"):
            os.killpg(0, signal.SIGKILL)
        os._exit(1)


def main() -> None:
    # The model gets no access to the pipes: what it prints goes to standard error.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    sys.path[:], scratch = pickle.load(requests)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    listener = threading.Thread(target=_listen, args=(requests, inbox, scratch), daemon=True)
    listener.start()

    def reply(message: object) -> None:
        try:
            replies.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
            replies.flush()
        except OSError:
            listener.join()

    try:
        system = pickle.loads(inbox.get())()
    except Exception as error:
        known = isinstance(error, CpsFalsifyError)
        reply(error if known else InputError(f"a worker process cannot load the model: {error!r}"))
        listener.join()
    reply(system.description)
    while True:
        stimulus = inbox.get()
        try:
            reply(system.run_checked(stimulus))
        except SimulationError as error:
            reply(error)
        except Exception as error:
            reply(SimulationError(f"the simulation stopped with {error!r}"))
