"""Results as text for a terminal."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Table
from rich.text import Text

from cpsfalsify.report.tables import number

if TYPE_CHECKING:
    from cpsfalsify.report.results import RequirementResult, Result

_STYLES = {"violated": "bold red", "not_violated": "green", "inconclusive": "yellow"}
_MOST_FAILURES_SHOWN = 3
_MOST_VARIABLES_SHOWN = 16


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 2) -> None:
    """The first `left` columns are text and the rest numbers. No cell is read as markup."""
    table = Table(box=None, pad_edge=False, show_header=any(header))
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell, style=_STYLES.get(cell, "")) for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(table)


def print_result(result: "Result") -> None:
    searched = result.search is not None
    print_table(
        ["requirement", "verdict", "robustness", "RTAMT", *["simulations"] * searched],
        (
            [
                r.name,
                r.verdict,
                number(r.robustness),
                number(r.rtamt_robustness),
                *[str(r.simulations)] * searched,
            ]
            for r in result.requirements.values()
        ),
    )
    for requirement in result.requirements.values():
        if requirement.verdict != "inconclusive":
            _print_details(requirement, searched)
    if searched and result.failed_runs:
        print(f"\n{len(result.failed_runs)} of {result.simulations} simulations failed and prove nothing:")
        for run in result.failed_runs[:_MOST_FAILURES_SHOWN]:
            print(f"  run {run.simulation} with {point_text(run.parameters)}: {run.reason}")
    if result.rejected:
        print(f"\nThe constraints rejected {result.rejected} points, which cost no simulation.")
    if searched and any(r.verdict == "not_violated" for r in result.requirements.values()):
        print(f"\nnot_violated means only that no violation was found in {result.simulations} simulations.")
    for note in result.notes:
        print(f"note: {note}")


def point_text(point: Mapping[str, object]) -> str:
    parts = [
        f"{name} = {number(value) if isinstance(value, float) else value}" for name, value in point.items()
    ]
    more = ", ..." if len(parts) > _MOST_VARIABLES_SHOWN else ""
    return ", ".join(parts[:_MOST_VARIABLES_SHOWN]) + more or "the fixed input"


def _print_details(result: "RequirementResult", searched: bool) -> None:
    print(f"\n{result.name}: {result.formula}")
    lines = []
    if result.critical_time is not None:
        label = "worst" if result.verdict == "violated" else "closest miss"
        lines.append((label, f"{result.critical_predicate} at {result.critical_time:g} s"))
    if result.parameters:
        lines.append(("input", point_text(result.parameters)))
    if searched:
        files = {
            "counterexample": result.counterexample,
            "trace": result.trace_file,
            "plot": result.plot_file,
        }
        lines += [(label, str(path)) for label, path in files.items() if path]
        if result.counterexample:
            lines.append(("replay with", shlex.join(["cpsfalsify", "replay", str(result.counterexample)])))
    for label, text in (*lines, *(("note", note) for note in result.notes)):
        print(f"  {label:<15} {text}")
