"""Traces as CSV files."""

from collections.abc import Iterable
from pathlib import Path

from cpsfalsify.files.spreadsheet import write_csv
from cpsfalsify.trace import Trace


def write_trace(path: Path, trace: Trace) -> None:
    """Write `time` and every signal with the digits that read back to the same numbers."""
    columns: list[Iterable[float]] = [trace.time.tolist()]
    for name, samples in trace.signals.items():
        columns.append(map(int, samples) if trace.is_integer(name) else samples.tolist())
    write_csv(path, ["time", *trace.signals], zip(*columns, strict=True))
