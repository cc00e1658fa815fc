"""Search for inputs that break requirements."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from cpsfalsify.errors import InputError
from cpsfalsify.optimizers.registry import OptimizerLike, name_of
from cpsfalsify.problem.loading import ProblemLike, load_problem
from cpsfalsify.problem.requirements import SpecLike
from cpsfalsify.report.findings import tally_result
from cpsfalsify.report.folder import OutLike, RunFolder, chosen_folder
from cpsfalsify.report.progress import Advance, progress_bar
from cpsfalsify.report.results import Result
from cpsfalsify.search.evaluator import Evaluator
from cpsfalsify.search.judge import MonitorName
from cpsfalsify.search.loop import Search
from cpsfalsify.search.tally import Tally
from cpsfalsify.systems.source import ModelLike


def falsify(
    problem: ProblemLike,
    *,
    model: ModelLike | None = None,
    spec: SpecLike | None = None,
    requirements: Iterable[str] = (),
    optimizer: OptimizerLike | None = None,
    settings: Mapping[str, Any] | None = None,
    budget: int | None = None,
    seed: int | None = None,
    monitor: MonitorName = "fast",
    keep_going: bool | None = None,
    workers: int | None = None,
    timeout: float | None = None,
    out: OutLike = None,
    progress: bool | None = None,
) -> Result:
    """Search for an input that breaks each requirement of `problem`.

    `problem` is a TOML file, a bundled name, or a dict with the tables of such a file. The other
    arguments replace what it says: `spec` all its requirements, while `requirements` picks some by
    name. `settings` are the optimizer's. `out` is the folder for counterexamples, traces and plots;
    True makes a new one under `runs/`, and by default nothing is written. `progress` shows a bar,
    by default only on a terminal. `workers` processes simulate, each run within `timeout` seconds.
    """
    loaded = load_problem(problem, model, spec, requirements).adjusted(
        timeout,
        optimizer=optimizer,
        settings=settings,
        budget=budget,
        seed=seed,
        keep_going=keep_going,
        workers=workers,
    )
    search = loaded.search
    with Evaluator(loaded, monitor) as evaluator:
        path = chosen_folder(out, loaded.name)
        folder = None if path is None else RunFolder(path, evaluator.judges)
        try:
            with progress_bar(search.budget, "simulations", progress) as advance:
                tally = Tally(evaluator, search.keep_going, advance and partial(_show, advance))
                Search(tally, search).run()
        except InputError:
            if out is True and path is not None:
                with suppress(OSError):
                    path.rmdir()
            raise
        result = replace(tally_result(tally), search=dict(search) | {"optimizer": name_of(search.optimizer)})
        return result if folder is None else folder.save(result, evaluator)


def _show(advance: Advance, tally: Tally) -> None:
    standings = tally.standings.values()
    violated = sum(standing.first_violation is not None for standing in standings)
    status = f"{violated} of {len(standings)} violated"
    if len(standings) == 1 and (best := next(iter(standings)).best):
        status = f"robustness {best.score.robustness:.4g}"
    advance(tally.simulations, status + (f", {len(tally.failed_runs)} failed" if tally.failed_runs else ""))
