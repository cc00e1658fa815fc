"""Simulating points and keeping count of what they show."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass

from cpsfalsify.errors import SimulationError
from cpsfalsify.search.evaluator import Evaluator
from cpsfalsify.search.standing import Finding, Standing
from cpsfalsify.signals.space import Point
from cpsfalsify.stl.monitor import Verdict
from cpsfalsify.trace import Trace


@dataclass(frozen=True)
class FailedRun:
    """A simulation that is neither a pass nor a counterexample."""

    simulation: int
    parameters: Point
    reason: str


class Tally:
    """Scores every simulation against all the requirements that are still open."""

    def __init__(
        self,
        evaluator: Evaluator,
        keep_going: bool = False,
        on_simulation: Callable[["Tally"], None] | None = None,
    ) -> None:
        self.evaluator = evaluator
        self.standings = {name: Standing() for name in evaluator.judges}
        self.open = list(self.standings)
        self.simulations = 0
        self.rejected = 0
        self.failed_runs: list[FailedRun] = []
        self.notes = list(evaluator.fit.notes)
        self._keep_going = keep_going
        self._on_simulation = on_simulation

    def run(self, points: Sequence[Point]) -> list[dict[str, float]]:
        """Simulate the points while any requirement is open; for each, its guidance by requirement."""
        guidance = []
        with closing(self.evaluator.simulate(points)) as results:
            for point, result in zip(points, results, strict=True):
                guidance.append(self._add(point, result))
                if self._on_simulation:
                    self._on_simulation(self)
                if not self.open:
                    break
        return guidance

    def _add(self, point: Point, result: Trace | SimulationError) -> dict[str, float]:
        self.simulations += 1
        guidance = dict.fromkeys(self.open, math.inf)
        faults = [] if isinstance(result, Trace) else [str(result)]
        for name in guidance:
            finding = None
            if isinstance(result, Trace):
                judge = self.evaluator.judges[name]
                score = judge.score(result)
                if score.robustness is None:
                    faults.append(f"{name}: {score.gap}")
                else:
                    finding = Finding(point, result, score)
                    # Past the first violation, robustness itself is what the user wants minimised.
                    violated = score.verdict == Verdict.VIOLATED
                    guidance[name] = (
                        score.robustness if violated else judge.guidance(result, self.evaluator.fit.ranges)
                    )
            standing = self.standings[name]
            standing.add(self.simulations, finding)
            if standing.hopeless or (standing.first_violation and not self._keep_going):
                self.open.remove(name)
        if faults:
            self.failed_runs.append(FailedRun(self.simulations, point, "; ".join(faults)))
        return guidance
