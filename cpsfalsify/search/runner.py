"""Outcomes of points: recalled from the journal while it lasts, and then simulated."""

from collections.abc import Generator, Sequence
from contextlib import closing

from cpsfalsify.errors import InputError, SimulationError
from cpsfalsify.search.evaluator import Evaluator
from cpsfalsify.search.journal import Journal
from cpsfalsify.search.outcome import Outcome
from cpsfalsify.signals.space import Point, SearchSpace
from cpsfalsify.stl.monitor import Verdict
from cpsfalsify.trace import Trace

_FIRST = "first"


class Runner:
    """A resumed run takes the same steps as the first time, so it needs no saved state but the outcomes."""

    def __init__(self, evaluator: Evaluator, journal: Journal | None = None) -> None:
        self.evaluator = evaluator
        self._journal = journal
        self._stored = journal.outcomes() if journal else iter(())
        self.kept: dict[str, Trace] = journal.traces() if journal else {}
        """Traces by slot. While outcomes are being recalled, these are already the last ones."""
        self.recalled = 0
        if _FIRST in self.kept:
            evaluator.calibrate(self.kept[_FIRST])

    def outcomes(
        self, points: Sequence[Point], names: Sequence[str], space: SearchSpace | None = None
    ) -> Generator[Outcome, None, None]:
        """Score each point against the requirements then in `names`. Pass each outcome to `commit`."""
        done = 0
        for point, (_, outcome) in zip(points, self._stored, strict=False):
            if outcome.point != point:
                assert self._journal is not None
                raise InputError(
                    f"{self._journal.path}: the search now differs at evaluation {self.recalled + 1}, "
                    "as happens after an upgrade; start anew in another folder"
                )
            done, self.recalled = done + 1, self.recalled + 1
            yield outcome
        with closing(self.evaluator.simulate(points[done:], space)) as results:
            for point, result in zip(points[done:], results, strict=True):
                yield self._scored(point, result, names)

    def commit(self, phase: str, outcome: Outcome, slots: list[str]) -> None:
        """Journal the outcome, and keep its trace under each of `slots`."""
        for name, met in outcome.premises.items():
            self.evaluator.judges[name].premises.unmet.difference_update(met)
        if outcome.recalled:
            return
        if outcome.trace is not None:
            slots = slots if _FIRST in self.kept else [_FIRST, *slots]
            self.kept.update(dict.fromkeys(slots, outcome.trace))
        if self._journal:
            self._journal.add(phase, outcome, slots)

    def _scored(self, point: Point, result: Trace | SimulationError, names: Sequence[str]) -> Outcome:
        if not isinstance(result, Trace):
            return Outcome(point, str(result))
        sketcher = self.evaluator.sketcher
        outcome = Outcome(point, trace=result, sketch=sketcher(result) if sketcher else None)
        faults = []
        for name in names:
            judge = self.evaluator.judges[name]
            score = judge.score(result)
            if score.robustness is None:
                faults.append(f"{name}: {score.gap}")
                continue
            outcome.scores[name] = score
            views = outcome.guidance[name] = (
                list(map(float, judge.guidance.views(result))) if sketcher else []
            )
            if score.verdict == Verdict.VIOLATED:
                # Past the first violation, robustness itself is what the user wants minimised.
                views[:1] = [score.robustness]
            elif not views:
                views.append(float(judge.guidance(result)))
            if met := judge.premises.met_on(result):
                outcome.premises[name] = met
        outcome.failure = "; ".join(faults) or None
        return outcome
