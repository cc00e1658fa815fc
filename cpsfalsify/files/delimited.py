"""Splitting a CSV or TSV file into a header and rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from cpsfalsify.errors import InputError
from cpsfalsify.files.text import MEGABYTE, read_text
from cpsfalsify.trace import MAX_SAMPLES

MAX_BYTES = 1024 * MEGABYTE
MAX_LINES_ABOVE_HEADER = 200
_SEPARATORS = ",;\t| "
_COMMENT_MARKS = ("#", "%", "//", "```")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z][A-Z/0]*[!?]|#N/?[AV]")
_TIME_HEADER = re.compile(
    r"(?P<name>time(?:[ _]?stamps?)?|t(?![a-z_]))[ _/]*(?:[\[(]\s*(?P<bracketed>[^\])]*?)\s*[\])]"
    r"|(?P<suffix>[mµμun]?s|m?sec|seconds|min|h))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Cells:
    """The text of a table. Every row is as long as the header."""

    separator: str
    header: list[str]
    time_column: int
    time_unit: str
    rows: list[list[str]]
    lines: list[int]


def read_cells(path: Path) -> Cells:
    text = read_text(path, MAX_BYTES)
    try:
        header_line, separator, header = _find_header(text, path)
        rows, lines = [], []
        for line, row in _rows(text, separator, header_line):
            if row[0].lstrip().startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.fullmatch(
                row[0].strip()
            ):
                continue
            if len(row) > len(header) and "".join(row[len(header) :]).strip():
                raise InputError(
                    f"{path}, line {line}: {len(row)} values under {len(header)} column names; "
                    "if numbers have decimal commas, separate the columns with semicolons"
                )
            rows.append(row + [""] * (len(header) - len(row)))
            lines.append(line)
            if len(rows) > MAX_SAMPLES:
                raise InputError(f"{path}: the file is past the limit of {MAX_SAMPLES:,} rows")
    except csv.Error as error:
        raise InputError(f"{path}: not readable as CSV ({error}); look for an unclosed quote") from None
    column, match = _time_column(header, path, header_line)
    return Cells(separator, header, column, match["bracketed"] or match["suffix"] or "", rows, lines)


def _rows(text: str, separator: str, after_line: int) -> Iterator[tuple[int, list[str]]]:
    lines = islice(io.StringIO(text), after_line, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)
    for row in reader:
        if "".join(row).strip():
            yield after_line + reader.line_num, row


def _find_header(text: str, path: Path) -> tuple[int, str, list[str]]:
    """The last line with a time column above the numbers: a title may mention time too."""
    found = None
    for number, line in enumerate(islice(io.StringIO(text), MAX_LINES_ABOVE_HEADER + 1), 1):
        if found and re.match(r"""\s*["']?[-+−]?[.,]?\d""", line):
            break
        commented = line.lstrip().startswith(_COMMENT_MARKS)
        for separator in _SEPARATORS:
            cells = next(
                csv.reader([line.lstrip("#%/ ").rstrip("\n ")], delimiter=separator, skipinitialspace=True),
                [],
            )
            header = [_header_name(cell) for cell in cells if cell or separator != " "]
            if len(header) > 1 and any(_TIME_HEADER.fullmatch(name) for name in header):
                if not (found and (commented or separator == " ") and found[1] != " "):
                    found = number, separator, header
                break
    if found is None:
        raise InputError(
            f"{path}: found no header with a 'time' column and at least one signal; "
            "begin the table with a line such as time,speed,rpm"
        )
    return found


def _header_name(cell: str) -> str:
    name = cell.strip()
    # The apostrophe that keeps a spreadsheet from running a name as a formula.
    return name[1:] if re.match(r"'+[=+\-@]", name) else name


def _time_column(header: list[str], path: Path, line: int) -> tuple[int, re.Match[str]]:
    matches = [(index, match) for index, name in enumerate(header) if (match := _TIME_HEADER.fullmatch(name))]
    # Beside `time`, a column `T` is a temperature and `timestamp` another clock.
    for preferred in (
        [entry for entry in matches if entry[1].string == "time"],
        [entry for entry in matches if entry[1]["name"].lower() == "time"],
        [entry for entry in matches if entry[1]["name"] != "T"],
        matches,
    ):
        if len(preferred) == 1:
            return preferred[0]
        if preferred:
            break
    names = " and ".join(repr(match.string) for _, match in preferred)
    raise InputError(f"{path}, line {line}: {names} could each be the time; keep one, named 'time'")
