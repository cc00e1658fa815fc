"""An FMU file as a system: unpacked once here, and run in worker processes."""

import copy
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fmpy import read_model_description
from fmpy.model_description import ValidationError
from lxml import etree

from cpsfalsify.errors import InputError, located
from cpsfalsify.files.text import missing_file
from cpsfalsify.systems.fmu.archive import DESCRIPTION, unpack
from cpsfalsify.systems.fmu.binary import ensure_library
from cpsfalsify.systems.fmu.instance import Plan
from cpsfalsify.systems.fmu.runner import FmuRunner
from cpsfalsify.systems.fmu.variables import read_variables
from cpsfalsify.systems.isolated import IsolatedSystem
from cpsfalsify.systems.options import SystemOptions
from cpsfalsify.systems.system import Description, System

DEFAULT_TIMEOUT = 60.0


class Fmu(IsolatedSystem):
    def __init__(self, file: Path, options: SystemOptions, workers: int | None) -> None:
        if not file.is_file():
            raise missing_file(file)
        self._file, self._options = file, options
        super().__init__(self._runner, workers or 1, options.timeout or DEFAULT_TIMEOUT)

    def describe(self) -> Description:
        folder, options = self.pool.scratch / "fmu", self._options
        with located(self._file):
            unpack(self._file, folder)
            model, notes = _read_description(folder)
            variables, description = read_variables(model, _negated_aliases(folder, model))
            co_simulation = _choose_interface(model, options)
            identifier = (model.coSimulation if co_simulation else model.modelExchange).modelIdentifier or ""
            if not re.fullmatch(r"\w[\w.\- ]*", identifier):
                raise InputError(
                    f"its model identifier {identifier!r} cannot name a library; export it again"
                )
            ensure_library(self._file, folder, model, identifier)
        bare = copy.copy(model)  # Quick to send to a worker, however many variables there are.
        for key in (
            "modelVariables",
            "outputs",
            "derivatives",
            "clockedStates",
            "eventIndicators",
            "initialUnknowns",
        ):
            setattr(bare, key, [])
        tolerance = (
            options.tolerance or float(getattr(model.defaultExperiment, "tolerance", None) or 0) or None
        )
        by_name = {name: variable for variable in variables for name in variable.elements}
        outputs = tuple(description.outputs or ())
        feedthrough = options.feedthrough and _has_feedthrough(model)
        solver = options.solver or "cvode"
        self._plan = Plan(folder, bare, co_simulation, by_name, outputs, solver, tolerance, feedthrough)
        return replace(description, notes=tuple(f"{self._file}: {note}" for note in notes))

    def record(self, names: Iterable[str]) -> None:
        recorded = tuple(dict.fromkeys((*self._plan.recorded, *names)))
        if recorded == self._plan.recorded:
            return
        # Only outputs declare what they depend on.
        self._plan = replace(self._plan, recorded=recorded, feedthrough=self._options.feedthrough)
        self.pool.retire_workers()

    def _runner(self) -> Callable[[], System]:
        return partial(FmuRunner, self._plan)


def _read_description(folder: Path) -> tuple[Any, list[str]]:
    try:
        try:
            return read_model_description(folder), []
        except ValidationError as error:
            first = " ".join(error.problems[0].split())
            note = f"its {DESCRIPTION} fails validation, and is used all the same: {first}"
            return read_model_description(folder, validate=False), [note]
    except Exception as error:  # FMPy raises plain exceptions, and whatever a malformed file leads to.
        cause = str(error).replace(f"{folder}/", "")
        raise InputError(f"its {DESCRIPTION} cannot be read: {cause}; export it again") from None


def _has_feedthrough(model: Any) -> bool:
    """Whether an output may depend directly on an input. One that lists no dependencies may."""
    return not model.outputs or any(
        output.dependencies is None or any(variable.causality == "input" for variable in output.dependencies)
        for output in model.outputs
    )


def _negated_aliases(folder: Path, model: Any) -> set[str]:
    """FMPy does not read this attribute of FMI 1, and would give these variables the wrong sign."""
    if model.fmiVersion != "1.0":
        return set()
    variables = etree.parse(folder / DESCRIPTION).iterfind(".//ScalarVariable[@alias='negatedAlias']")
    return {variable.get("name") for variable in variables}


def _choose_interface(model: Any, options: SystemOptions) -> bool:
    """Whether to use co-simulation. Naming a solver asks for model exchange."""
    offered = {"co_simulation": model.coSimulation, "model_exchange": model.modelExchange}
    names = [name for name, interface in offered.items() if interface is not None]
    if not names:
        raise InputError("it offers neither co-simulation nor model exchange; export it with one of them")
    wanted = options.interface or ("model_exchange" if options.solver else names[0])
    if wanted not in names:
        raise InputError(f"it offers only {names[0]}; remove 'interface' and 'solver' from [system]")
    return wanted == "co_simulation"
