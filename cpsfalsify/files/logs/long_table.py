"""The quick way through a long CSV file that holds nothing unusual."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cpsfalsify.errors import InputError
from cpsfalsify.files.logs.cells import CellReader
from cpsfalsify.files.logs.columns import Columns, Rows, check_length, in_seconds
from cpsfalsify.files.logs.delimited import read_cells
from cpsfalsify.trace import Array

_HEAD, _CHUNK = 2**17, 2**22


def read_long_table(text: str, path: Path) -> Columns | None:
    """None if the file is short, or needs the careful reader. The first rows show what to expect."""
    if len(text) < 4 * _HEAD:
        return None
    check_length(text.count("\n") // 2, str(path))  # Even if every other line is empty.
    try:
        cells = read_cells(text[: text.rfind("\n", 0, _HEAD)], path)
        head = CellReader(cells, path)
    except InputError:
        return None
    start = len(text[:_HEAD]) - len(text[:_HEAD].split("\n", head.first_line - 1)[-1])
    commas = cells.separator != "," and text.find(",", start) >= 0
    if commas and (head.decimal_marks != {","} or text.find(".", start) >= 0):
        return None
    plain = [head.is_plain(index) for index in range(len(cells.header))]
    if not plain[cells.time_column]:
        return None
    kinds = [(str(index), "f8" if is_plain else "U1") for index, is_plain in enumerate(plain)]
    separator = None if cells.separator == " " else cells.separator
    try:
        table = np.loadtxt(
            _lines(text, start, commas), kinds, comments=None, delimiter=separator, quotechar='"'
        )
    except ValueError:
        return None
    ticks = table[str(cells.time_column)]
    if not np.isfinite(ticks).all() or (np.diff(ticks) <= 0).any():
        return None
    signals = [index for index in range(len(plain)) if index != cells.time_column]

    def samples(signal: int) -> tuple[Array, Rows | None]:
        if plain[signals[signal]]:
            return np.ascontiguousarray(table[str(signals[signal])]), None
        return CellReader(read_cells(text, path), path).columns().samples(signal)

    headers = [cells.header[index] for index in signals]
    return Columns(
        in_seconds(ticks, head.unit, str(path)), headers, samples, lambda row: f"{path}, sample {row + 1}"
    )


def _lines(text: str, start: int, commas: bool) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        yield from (text[start:end].replace(",", ".") if commas else text[start:end]).split("\n")
        start = end
