"""The record of every simulation of a run, from which the run can be resumed."""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cpsfalsify.files.database import Database
from cpsfalsify.search.outcome import Outcome
from cpsfalsify.stl.monitor import Score, Verdict
from cpsfalsify.trace import Array, Trace

FILE = "journal.sqlite"
FORMAT = 1
_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS evaluations "
    "(number INTEGER PRIMARY KEY, phase TEXT, point TEXT, failure TEXT, scores TEXT, sketch BLOB)",
    "CREATE TABLE IF NOT EXISTS traces (slot TEXT PRIMARY KEY, names TEXT, samples BLOB)",
)
_PAGE = 256


class Journal(Database):
    """Evaluations are only ever added. Of the traces, only those that a result can need are kept."""

    def __init__(self, folder: Path, read_only: bool = False) -> None:
        super().__init__(folder / FILE, FORMAT, *_SCHEMA, read_only=read_only)

    def add(self, phase: str, outcome: Outcome, slots: Sequence[str]) -> None:
        """Store the outcome, and its trace under each of `slots`, all or nothing."""
        scores = {
            name: [
                score.verdict.value,
                score.robustness,
                outcome.guidance.get(name),
                score.gap,
                outcome.premises.get(name),
            ]
            for name, score in outcome.scores.items()
        }
        sketch = None if outcome.sketch is None else _packed(outcome.sketch)
        row = phase, json.dumps(outcome.point), outcome.failure, json.dumps(scores), sketch
        insert = "INSERT INTO evaluations VALUES (NULL, ?, ?, ?, ?, ?)"
        if not slots or (trace := outcome.trace) is None:
            self.execute(insert, *row)
            return
        names = json.dumps([list(trace.signals), sorted(trace.reals)])
        samples = _packed(np.array([trace.time, *trace.signals.values()]))
        with self.transaction():
            self.execute(insert, *row)
            for slot in slots:
                self.execute("INSERT OR REPLACE INTO traces VALUES (?, ?, ?)", slot, names, samples)

    def outcomes(self) -> Iterator[tuple[str, Outcome]]:
        """The phase and outcome of what is stored now, in order."""
        ((count,),) = self.execute("SELECT coalesce(max(number), 0) FROM evaluations")
        query = (
            "SELECT phase, point, failure, scores, sketch FROM evaluations WHERE number > ? AND number <= ?"
        )
        pages = (self.execute(query, first, min(first + _PAGE, count)) for first in range(0, count, _PAGE))
        return ((phase, _outcome(*fields)) for page in pages for phase, *fields in page)

    def traces(self) -> dict[str, Trace]:
        kept = {}
        for slot, names, samples in self.execute("SELECT slot, names, samples FROM traces"):
            (signals, reals), (time, *columns) = json.loads(names), _unpacked(samples)
            kept[slot] = Trace(time, dict(zip(signals, columns, strict=True)), frozenset(reals))
        return kept


def _outcome(point: str, failure: str | None, scores: str, sketch: bytes | None) -> Outcome:
    outcome = Outcome(json.loads(point), failure, sketch=_unpacked(sketch) if sketch else None, recalled=True)
    entries: Mapping[str, Any] = json.loads(scores)
    for name, (verdict, robustness, guidance, gap, premises) in entries.items():
        outcome.scores[name] = Score(Verdict(verdict), robustness, gap)
        outcome.guidance[name], outcome.premises[name] = guidance, premises or []
    return outcome


def _packed(array: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def _unpacked(content: bytes) -> Array:
    array: Array = np.load(io.BytesIO(content))
    return array
