"""A falsification problem as plain objects."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field, StrictBool

from cpsfalsify.files.schema import Schema, WholeNumber
from cpsfalsify.optimizers.registry import DEFAULT_OPTIMIZER
from cpsfalsify.problem.constraints import Constraint
from cpsfalsify.signals.domains import Domain
from cpsfalsify.signals.shape import Shape
from cpsfalsify.stl.parser import Requirement
from cpsfalsify.systems.source import ModelSource
from cpsfalsify.trace import Range, Value


class SearchSettings(Schema):
    optimizer: str = DEFAULT_OPTIMIZER
    budget: Annotated[WholeNumber, Field(ge=1)] = 300
    seed: Annotated[WholeNumber, Field(ge=0)] = 0
    keep_going: StrictBool = False
    settings: dict[str, Any] = Field(default_factory=dict)

    def overridden(self, **given: Any) -> "SearchSettings":
        """These settings, with each of `given` that is not None in place of its own."""
        changes = {key: value for key, value in given.items() if value is not None}
        # One optimizer's settings mean nothing to another.
        same = str(changes.get("optimizer", self.optimizer)).lower() == self.optimizer.lower()
        changes["settings"] = {**(self.settings if same else {}), **changes.get("settings", {})}
        return SearchSettings.read({**dict(self), **changes})


@dataclass(frozen=True)
class Problem:
    name: str
    origin: str
    """The file or bundled name, for messages."""
    model: ModelSource
    horizon: float | None
    step: float | None
    inputs: Mapping[str, Shape]
    parameters: Mapping[str, Value | Domain]
    requirements: tuple[Requirement, ...]
    output_ranges: Mapping[str, Range] = field(default_factory=dict)
    constraints: tuple[Constraint, ...] = ()
    search: SearchSettings = field(default_factory=SearchSettings)
