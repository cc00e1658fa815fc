"""What one simulation showed."""

from dataclasses import dataclass, field

from cpsfalsify.signals.space import Point
from cpsfalsify.stl.monitor import Score
from cpsfalsify.trace import Array, Trace


@dataclass
class Outcome:
    point: Point
    failure: str | None = None
    scores: dict[str, Score] = field(default_factory=dict)
    """By requirement; one that could not be scored is absent."""
    guidance: dict[str, list[float]] = field(default_factory=dict)
    """The optimizer's score first, and then its other views if there is a sketch."""
    premises: dict[str, list[int]] = field(default_factory=dict)
    """The premises that held for the first time."""
    sketch: Array | None = None
    """The trace in brief, for an optimizer that learns from traces."""
    trace: Trace | None = None
    """None if the run failed, or if the outcome comes from the journal."""
    recalled: bool = False
