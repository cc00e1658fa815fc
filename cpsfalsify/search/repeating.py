"""Running a violation again, since hardware is noisy."""

from contextlib import closing

from cpsfalsify.search.tally import Tally
from cpsfalsify.stl.monitor import Verdict


def repeat_violations(tally: Tally) -> None:
    """On a bench, count how often each violation recurs. These runs are counted apart from the budget."""
    bench = tally.evaluator.problem.bench
    for name, standing in tally.standings.items():
        if (
            bench is None
            or not bench.spec.table.repeats
            or not standing.first_violation
            or standing.best is None
        ):
            continue
        best, repeats, recurred = standing.best, bench.spec.table.repeats, 0
        with closing(tally.runner.outcomes([best.point] * repeats, [name], best.space)) as outcomes:
            for outcome in outcomes:
                tally.runner.commit("repeat", outcome, [])
                recurred += name in outcome.scores and outcome.scores[name].verdict == Verdict.VIOLATED
        standing.reproduced = recurred, repeats
