"""Counterexample files: a problem with one requirement in which everything is fixed."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from cpsfalsify.errors import InputError, located
from cpsfalsify.files.documents import read_json
from cpsfalsify.files.schema import Number, Schema
from cpsfalsify.problem.fitting import Fit
from cpsfalsify.problem.loading import build_problem, check_format
from cpsfalsify.problem.problem import Problem
from cpsfalsify.signals.space import Point
from cpsfalsify.stl.parser import Requirement
from cpsfalsify.stl.printer import to_text
from cpsfalsify.systems.options import SystemOptions
from cpsfalsify.systems.source import ModelLike, ModelSource

FORMAT = 1
_KIND = "counterexample"


class _SystemTable(SystemOptions):
    model: str | None
    original_model: str | None = None
    sha256: str | None = None
    horizon: Number
    step: Number


class _Document(Schema):
    format: int
    kind: str
    requirement: str
    formula: str
    robustness: float
    system: _SystemTable
    inputs: dict[str, Any]
    parameters: dict[str, Any]
    point: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Counterexample:
    problem: Problem
    robustness: float
    point: Point
    """The search variables that gave the input; for information only."""
    model_digest: str | None


def counterexample_document(
    problem: Problem, fit: Fit, requirement: Requirement, point: Point, robustness: float, folder: Path
) -> dict[str, Any]:
    """The content of a counterexample file that will stand in `folder`."""
    model = problem.model
    system: dict[str, Any] = {"model": model.reference(folder), **problem.options.given_options()}
    if model.file is not None:
        system |= {"original_model": model.reference(), "sha256": replace(model, function=None).digest()}
    return {
        "format": FORMAT,
        "kind": _KIND,
        "requirement": requirement.name,
        "formula": to_text(requirement.formula),
        "robustness": robustness,
        "system": system | {"horizon": float(fit.space.time[-1]), "step": fit.step},
        **fit.space.tables(point),
        "point": dict(point),
    }


def load_counterexample(file: str | os.PathLike[str], model: ModelLike | None = None) -> Counterexample:
    path = Path(file)
    content = read_json(path)
    with located(path):
        if not isinstance(content, dict) or content.get("kind") != _KIND:
            raise InputError("this is no counterexample; give a .counterexample.json file that falsify wrote")
        check_format(content.get("format"), FORMAT)
        document = _Document.read(content)
        system = document.system
        if model is None and system.model is None:
            raise InputError("its model was a function that no file names; give the model with --model")
        reference = None if model is not None else _surviving_reference(system, path.parent)
    tables = {
        "system": {
            "model": reference,
            "horizon": system.horizon,
            "step": system.step,
            **system.given_options(),
        },
        "inputs": document.inputs,
        "parameters": document.parameters,
        "requirements": {document.requirement: document.formula},
    }
    problem = build_problem(tables, path.stem, str(path), path.parent, model)
    return Counterexample(problem, document.robustness, document.point, system.sha256)


def _surviving_reference(system: _SystemTable, folder: Path) -> str | None:
    """The relative path survives moving the project, and the absolute one moving this file alone."""
    for reference in filter(None, (system.model, system.original_model)):
        file = ModelSource.of(reference, folder).file
        if file is None or file.exists():
            return reference
    return system.model
