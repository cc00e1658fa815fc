"""Keeping count of what the simulations of a search show."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass

from cpsfalsify.search.outcome import Outcome
from cpsfalsify.search.runner import Runner
from cpsfalsify.search.standing import Finding, Standing
from cpsfalsify.signals.space import Point, SearchSpace
from cpsfalsify.trace import Trace


@dataclass(frozen=True)
class FailedRun:
    """A simulation that is neither a pass nor a counterexample."""

    simulation: int
    parameters: Point
    reason: str


class Tally:
    """Scores every simulation against all the requirements that are still open."""

    def __init__(self, runner: Runner, keep_going: bool = False) -> None:
        self.runner, self.evaluator = runner, runner.evaluator
        self.standings = {name: Standing() for name in self.evaluator.judges}
        self.open = list(self.standings)
        self.simulations = self.rejected = 0
        self.failed_runs: list[FailedRun] = []
        self.notes = list(self.evaluator.fit.notes)
        self.listeners: list[Callable[[Outcome], None]] = []
        self._keep_going = keep_going

    def run(self, points: Sequence[Point]) -> list[Outcome]:
        """Simulate the points while any requirement is open."""
        outcomes = []
        with closing(self.runner.outcomes(points, self.open)) as results:
            for outcome in results:
                self._add("search", outcome, self.open, self.evaluator.space)
                outcome.trace = None
                outcomes.append(outcome)
                if not self.open:
                    break
        return outcomes

    def replay(self, point: Point, space: SearchSpace) -> Outcome:
        """Simulate a stored input, the only point of `space`, and score it against every requirement."""
        (outcome,) = self.runner.outcomes([point], list(self.standings), space)
        self._add("corpus", outcome, list(self.standings), space)
        return outcome

    def trace_of(self, finding: Finding) -> Trace:
        return self.runner.kept[finding.slot]

    def _add(self, phase: str, outcome: Outcome, names: Sequence[str], space: SearchSpace) -> None:
        self.simulations += 1
        slots = []
        for name in list(names):
            standing, score = self.standings[name], outcome.scores.get(name)
            finding = Finding(outcome.point, space, score, f"best {name}") if score else None
            if standing.add(self.simulations, finding) and finding:
                slots.append(finding.slot)
            if name in self.open and (
                standing.hopeless or (standing.first_violation and not self._keep_going)
            ):
                self.open.remove(name)
        if outcome.failure:
            self.failed_runs.append(FailedRun(self.simulations, outcome.point, outcome.failure))
        self.runner.commit(phase, outcome, slots)
        for listener in self.listeners:
            listener(outcome)
