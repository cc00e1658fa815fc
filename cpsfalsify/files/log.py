"""Traces and recorded inputs as CSV files."""

import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import numpy as np

from cpsfalsify.errors import InputError, unknown
from cpsfalsify.files.delimited import read_cells
from cpsfalsify.files.spreadsheet import write_csv
from cpsfalsify.trace import Array, Trace

# As divisors, because 300 / 1000 is exactly the 0.3 of a file in seconds and 300 · 0.001 is not.
_TICKS_PER_SECOND = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e3),
    **dict.fromkeys(("us", "µs", "μs"), 1e6),
    "ns": 1e9,
    "min": 1 / 60,
    "h": 1 / 3600,
}
_UNIT_IN_HEADER = re.compile(r"\s+[\[(].*[\])]$|\[\D*\]$")
_COMMA_NUMBER = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_POINT_NUMBER = re.compile(r"[-+−]?\d*\.\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_TRUTH = {"true": 1.0, "false": 0.0}


class Log:
    """A table of samples. Only the columns asked for have to hold numbers."""

    def __init__(self, path: Path) -> None:
        self.path = path
        cells = read_cells(path)
        self._separator = cells.separator
        self._header = cells.header
        self._time_column = cells.time_column
        samples = list(zip(cells.lines, cells.rows, strict=True))
        unit = cells.time_unit.lower()
        if samples:
            below_header = samples[0][1][cells.time_column].strip(" [()]").lower()
            if below_header and below_header in _TICKS_PER_SECOND:
                unit, samples = below_header, samples[1:]
            elif (
                not any(re.match(r"\s*[-+−]?[.,]?\d", cell) for cell in samples[0][1]) and below_header in "-"
            ):
                samples = samples[1:]  # A row of units that gives none for the time.
        if unit not in _TICKS_PER_SECOND:
            raise InputError(f"{path}: {unknown('unit of time', unit, ['s', 'ms', 'us', 'ns', 'min', 'h'])}")
        if not samples:
            raise InputError(f"{path}: there are no samples below the header")
        # A row logged twice is one sample.
        self._samples = [s for i, s in enumerate(samples) if i == 0 or s[1] != samples[i - 1][1]]
        self.time = self._numbers(cells.time_column) / _TICKS_PER_SECOND[unit]
        backwards = np.flatnonzero(np.diff(self.time) < 0)
        if backwards.size:
            row = int(backwards[0]) + 1
            raise InputError(
                f"{path}, line {self._samples[row][0]}: time goes back from {self.time[row - 1]:g} to "
                f"{self.time[row]:g}; sort the rows by time, or split the runs into separate files"
            )

    @cached_property
    def columns(self) -> list[str]:
        """The headers of the signals."""
        return [name for index, name in enumerate(self._header) if name and index != self._time_column]

    @cached_property
    def names(self) -> list[str]:
        """The headers of the signals, without units."""
        return [_UNIT_IN_HEADER.sub("", name) for name in self.columns]

    def find(self, name: str) -> str | None:
        """The header that `name` means: as written, else without its unit, else in another case."""
        pairs = list(zip(self.columns, self.names, strict=True))
        for matching in (
            [header for header, _ in pairs if header == name],
            [header for header, bare in pairs if bare == name],
            [header for header, bare in pairs if name.casefold() in (header.casefold(), bare.casefold())],
        ):
            if len(matching) > 1:
                raise InputError(
                    f"{self.path}: the columns {' and '.join(map(repr, matching))} could each be {name!r}; "
                    "rename one"
                )
            if matching:
                return matching[0]
        return None

    def column(self, name: str) -> Array:
        header = self.find(name)
        if header is None:
            raise InputError(f"{self.path}: {unknown('column', name, self.names)}")
        return self._numbers(self._header.index(header))

    def _numbers(self, column: int) -> Array:
        cells = [row[column] for _, row in self._samples]
        try:
            numbers = np.array(cells, dtype=np.float64)
        except ValueError:
            numbers = np.array([self._number(cell, row, column) for row, cell in enumerate(cells)])
        if self._separator == ";":
            self._refuse_points_among_decimal_commas(cells, column)
        not_finite = np.flatnonzero(~np.isfinite(numbers))
        if not_finite.size:
            raise self._bad_cell(int(not_finite[0]), column, "is not a finite number; mend or remove the row")
        return numbers

    def _number(self, cell: str, row: int, column: int) -> float:
        text = cell.strip().replace("−", "-").lower()
        if text in _TRUTH:
            return _TRUTH[text]
        if _COMMA_NUMBER.fullmatch(text):
            if _THOUSANDS.fullmatch(text) and self._decimal_marks != {","}:
                raise self._bad_cell(
                    row, column, "could have a decimal comma or a thousands separator; write it with neither"
                )
            text = text.replace(",", ".")
        try:
            return float(text)
        except ValueError:
            mend = "fill in the cell" if not text else "write a plain number such as 1234.5"
            raise self._bad_cell(row, column, f"is not a number; {mend} or remove the row") from None

    def _refuse_points_among_decimal_commas(self, cells: list[str], column: int) -> None:
        for row, cell in enumerate(cells):
            if "." in cell and _THOUSANDS.fullmatch(cell.strip()) and "," in self._decimal_marks:
                raise self._bad_cell(
                    row, column, "has a point in a file with decimal commas; write no thousands separators"
                )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell proves to be decimal, as `0,5` does and `1,500` does not."""
        marks = set()
        for _, row in self._samples:
            for cell in map(str.strip, row):
                if _THOUSANDS.fullmatch(cell):
                    continue
                if _COMMA_NUMBER.fullmatch(cell):
                    marks.add(",")
                elif _POINT_NUMBER.fullmatch(cell):
                    marks.add(".")
        return marks

    def _bad_cell(self, row: int, column: int, fault: str) -> InputError:
        line, cells = self._samples[row]
        when = "" if column == self._time_column else f" at time {self.time[row]:g}"
        return InputError(
            f"{self.path}, line {line}: {self._header[column]!r}{when}: {cells[column].strip()!r} {fault}"
        )


def write_trace(path: Path, trace: Trace) -> None:
    """Write `time` and every signal with the digits that read back to the same numbers."""
    columns: list[Iterable[float]] = [trace.time.tolist()]
    for name, samples in trace.signals.items():
        columns.append(map(int, samples) if trace.is_integer(name) else samples.tolist())
    write_csv(path, ["time", *trace.signals], zip(*columns, strict=True))
