"""Virtual devices: one for a problem's bench, and the demonstration."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from cpsfalsify.api.bench import stand_in
from cpsfalsify.api.searching import run_search
from cpsfalsify.errors import InputError
from cpsfalsify.files.bundled import MODELS, SPECS
from cpsfalsify.files.documents import read_toml
from cpsfalsify.problem.fitting import fit
from cpsfalsify.problem.loading import build_problem
from cpsfalsify.problem.problem import Problem
from cpsfalsify.report.folder import OutLike, RunFolder, chosen_folder
from cpsfalsify.report.results import Result
from cpsfalsify.search.evaluator import Evaluator
from cpsfalsify.signals.domains import Domain
from cpsfalsify.signals.waveforms import Constant
from cpsfalsify.systems.bench.link import WireLink
from cpsfalsify.systems.bench.serial_link import SerialLink
from cpsfalsify.systems.bench.udp import UdpLink
from cpsfalsify.systems.bench.virtual import Faults, VirtualRig


@contextmanager
def virtual_rig(
    problem: Problem, faults: Faults, host: str | None = None
) -> Iterator[tuple[VirtualRig, WireLink]]:
    """The problem's model behind the device's end of its link. UDP listens on `host` or loopback."""
    assert problem.bench is not None
    spec, link = problem.bench.spec, problem.bench.spec.link()
    if not isinstance(link, WireLink):
        raise InputError(f"{problem.origin}: the virtual rig speaks only udp, serial and can")
    link.turn_around()
    with ExitStack() as cleanup:
        system = cleanup.enter_context(stand_in(problem).model.open(problem.options))
        known = system.description.inputs
        inputs = {
            name: Constant(value=own.safe)
            for name, own in spec.table.inputs.items()
            if known is None or name in known
        }
        fixed = {name: value for name, value in problem.parameters.items() if not isinstance(value, Domain)}
        stimulus = fit(replace(problem, inputs=inputs, parameters=fixed), system.description).space.stimulus(
            {}
        )
        rig = VirtualRig(spec, link, system, stimulus, faults)
        try:
            if isinstance(link, SerialLink):
                from cpsfalsify.systems.bench.pty_port import PtyPort

                link.port = PtyPort(Path(link.name))
            elif isinstance(link, UdpLink) and link.local and host:
                link.local = host, link.local[1]
            link.open()
        except OSError as error:
            raise InputError(f"{problem.origin}: the virtual rig cannot open its link: {error}") from None
        with closing(link):
            yield rig, link


@contextmanager
def serving(rig: VirtualRig) -> Iterator[None]:
    stop = threading.Event()
    thread = threading.Thread(target=rig.serve, args=(stop,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def demo(kind: str, seed: int | None, out: OutLike) -> Result:
    """Falsify the paper's requirement on a virtual transmission, through a link of this kind."""
    send = ["sequence:uint32", "command:uint8", "throttle", "brake"]
    layout = {"send": send, "receive": ["sequence:uint32", "state:uint8", "speed", "rpm", "gear:uint8"]}
    with tempfile.TemporaryDirectory(prefix="cpsfalsify-") as scratch:
        bus = {
            "interface": "virtual",
            "channel": f"demo-{os.getpid()}",
            "dbc": str(MODELS / "bench" / "autotrans.dbc"),
        }
        links: dict[str, dict[str, Any]] = {
            "udp": {"address": "127.0.0.1:0", **layout},
            "serial": {"port": str(Path(scratch, "rig.tty")), **layout},
            "can": {**bus, "send": ["Pedals"], "receive": ["Engine", "Vehicle"]},
        }
        limits = {"throttle": {"range": [0, 100], "safe": 0}, "brake": {"range": [0, 325], "safe": 325}}

        def problem() -> Problem:
            bench = {
                "link": {"kind": kind, **links[kind]},
                "pacing": "lock_step",
                "inputs": limits,
                "reply_timeout": 10,
            }
            tables = read_toml(SPECS / "autotrans.toml") | {"bench": bench}
            return build_problem(tables, f"demo-{kind}", "the demo", Path()).adjusted(seed=seed)

        with virtual_rig(problem(), Faults()) as (rig, link), serving(rig):
            if isinstance(link, UdpLink):
                links[kind]["address"] = "{}:{}".format(*link.socket.getsockname())
            with Evaluator(problem()) as evaluator:
                path = chosen_folder(out, f"demo-{kind}")
                folder = RunFolder(path, evaluator.judges) if path else None
                result = run_search(evaluator, path, None)
    # The device is gone by now, so the counterexample names the model behind it.
    found = {
        name: replace(one, _document=one._document and replace(one._document, bench=None))
        for name, one in result.requirements.items()
    }
    result = replace(result, requirements=found)
    return (
        folder.save(result, title=f"demo-{kind}", command=f"cpsfalsify bench demo --link {kind}")
        if folder
        else result
    )
