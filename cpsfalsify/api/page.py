"""Write the HTML report of a folder."""

import os
from pathlib import Path

from cpsfalsify.files.text import write_text
from cpsfalsify.report.page import render_page


def write_report(folder: str | os.PathLike[str], *, out: str | os.PathLike[str] | None = None) -> Path:
    """Write one offline page for a run, test or comparison, by default `report.html` in its folder."""
    path = Path(out or Path(folder) / "report.html")
    write_text(path, render_page(Path(folder)))
    return path
