"""What the runs so far say about one requirement."""

from dataclasses import dataclass

from cpsfalsify.signals.space import Point, SearchSpace
from cpsfalsify.stl.monitor import Score, Verdict

# A search gives up once its first runs all fail, or nearly all of many.
_FIRST_RUNS = 20
_MANY_RUNS = 100
_NEARLY_ALL = 0.95


@dataclass(frozen=True)
class Finding:
    point: Point
    space: SearchSpace
    score: Score
    slot: str
    """Under which the runner keeps its trace."""


@dataclass
class Standing:
    runs: int = 0
    failures: int = 0
    best: Finding | None = None
    """The worst violation, or else the closest miss."""
    first_violation: int | None = None
    """The number of the simulation, counted from 1."""
    shrink_simulations: int = 0
    reproduced: tuple[int, int] | None = None
    """On a bench: in how many repeats of how many the violation recurred."""

    def add(self, simulation: int, finding: Finding | None) -> bool:
        """Count one run, None if it failed, and return whether it is the best so far."""
        self.runs += 1
        if finding is None:
            self.failures += 1
            return False
        if self.best is None or _rank(finding.score) < _rank(self.best.score):
            self.best = finding
        if self.first_violation is None and finding.score.verdict == Verdict.VIOLATED:
            self.first_violation = simulation
        return self.best is finding

    @property
    def hopeless(self) -> bool:
        """Whether so many runs fail that going on is of no use."""
        enough = self.runs >= (_FIRST_RUNS if self.failures == self.runs else _MANY_RUNS)
        return enough and self.verdict == Verdict.INCONCLUSIVE

    @property
    def verdict(self) -> Verdict:
        if self.first_violation is not None:
            return Verdict.VIOLATED
        return Verdict.INCONCLUSIVE if self.failures >= _NEARLY_ALL * self.runs else Verdict.NOT_VIOLATED


def _rank(score: Score) -> tuple[bool, float]:
    assert score.robustness is not None
    return score.verdict != Verdict.VIOLATED, score.robustness
