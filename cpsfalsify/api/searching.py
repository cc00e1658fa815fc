"""The steps that falsify, diff and test share."""

from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from cpsfalsify.errors import InputError
from cpsfalsify.optimizers.registry import name_of
from cpsfalsify.report.findings import tally_result
from cpsfalsify.report.progress import progress_bar
from cpsfalsify.report.results import Result
from cpsfalsify.search.evaluator import Evaluator
from cpsfalsify.search.journal import Journal
from cpsfalsify.search.loop import Search
from cpsfalsify.search.provenance import sign
from cpsfalsify.search.repeating import repeat_violations
from cpsfalsify.search.runner import Runner
from cpsfalsify.search.shrinking import shrink_violations
from cpsfalsify.search.tally import Tally


def run_search(
    evaluator: Evaluator,
    folder: Path | None,
    progress: bool | None,
    first: Callable[[Tally], None] | None = None,
) -> Result:
    """Do `first`, search with what is left of the budget, and shrink. The journal goes to `folder`."""
    search = evaluator.problem.search
    with closing(Journal(folder)) if folder else nullcontext() as journal:
        if journal:
            sign(journal, evaluator)
        tally = Tally(Runner(evaluator, journal), search.keep_going)
        try:
            with progress_bar(search.budget, "simulations", progress) as advance:
                if advance:
                    tally.listeners.append(lambda _: advance(tally.simulations, _status(tally)))
                if first:
                    first(tally)
                Search(tally, search).run()
                shrink_violations(tally, search.shrink or 0)
                repeat_violations(tally)
        except InputError:
            if journal and not tally.simulations and not journal.execute("SELECT 1 FROM evaluations LIMIT 1"):
                _discard(journal)
            raise
    return replace(tally_result(tally), search=dict(search) | {"optimizer": name_of(search.optimizer)})


def _discard(journal: Journal) -> None:
    """An empty journal would stand in the way of the same command once the problem is mended."""
    journal.close()
    with suppress(OSError):
        journal.path.unlink()
        journal.path.parent.rmdir()


def _status(tally: Tally) -> str:
    standings = tally.standings.values()
    violated = sum(standing.first_violation is not None for standing in standings)
    status = f"{violated} of {len(standings)} violated"
    if len(standings) == 1 and (best := next(iter(standings)).best):
        status = f"robustness {best.score.robustness:.4g}"
    return status + (f", {len(tally.failed_runs)} failed" if tally.failed_runs else "")
