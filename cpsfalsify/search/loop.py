"""The search loop: ask, simulate, tell."""

import math
from collections import Counter
from contextlib import ExitStack, closing

import numpy as np

from cpsfalsify.errors import InputError
from cpsfalsify.optimizers.auto.landscape import Learner
from cpsfalsify.optimizers.registry import find_optimizer
from cpsfalsify.problem.problem import SearchSettings
from cpsfalsify.search.landscape import RequirementLandscape
from cpsfalsify.search.outcome import Outcome
from cpsfalsify.search.tally import Tally
from cpsfalsify.signals.space import Point
from cpsfalsify.trace import Array

# After this many rejected points in a row, uniform points are tried in place of the optimizer's.
_PATIENCE = 300
MAX_REJECTIONS = 50_000


class Search:
    """One optimizer a requirement. They take turns, so that one which cannot be broken starves no other."""

    def __init__(self, tally: Tally, settings: SearchSettings) -> None:
        self._tally = tally
        self._settings = settings
        self._space = tally.evaluator.space
        self._rejections: Counter[str] = Counter()
        """The points rejected since the last simulation, by constraint."""
        self._learners: dict[str, Learner] = {}
        self._generator = np.random.default_rng([settings.seed, 1])

    def run(self) -> None:
        with ExitStack() as cleanup:
            self._run(cleanup)

    def _run(self, cleanup: ExitStack) -> None:
        tally, settings, space = self._tally, self._settings, self._space
        kind = find_optimizer(settings.optimizer)
        if not tally.open or tally.simulations >= settings.budget:
            return
        if not space.variables:
            if self._evaluate(np.empty((1, 0))) and not tally.simulations:
                self._give_up()
            tally.notes.append("nothing is searched, so one simulation is enough")
            return
        optimizers = {}
        for index, name in enumerate(tally.open):
            # With one seed they ask for the same first points, which are then simulated once.
            # Learners share every simulation anyway, and gain more from asking for different ones.
            seed = settings.seed + (index << 32) * issubclass(kind, Learner)
            optimizer = kind(
                space.lower, space.upper, budget=settings.budget, seed=seed, settings=settings.settings
            )
            optimizers[name] = cleanup.enter_context(closing(optimizer))
            if isinstance(optimizer, Learner):
                optimizer.attach(RequirementLandscape(tally.evaluator, name))
                self._learners[name] = optimizer
        queue, asked = list(tally.open), dict[str, Array]()
        while tally.open and tally.simulations < settings.budget:
            queue = [name for name in queue if name in tally.open]
            # One that hears of every simulation asks only when it is its turn.
            for name in queue:
                if name not in asked and (name == queue[0] or name not in self._learners):
                    asked[name] = optimizers[name].ask(tally.simulations / settings.budget)
            points = asked[queue[0]]
            askers = [name for name in queue if name in asked and np.array_equal(asked[name], points)]
            outcomes = self._evaluate(points)
            if self._rejections.total() >= _PATIENCE and not self._simulate_any_allowed_point():
                self._give_up()
                return
            for name in askers:
                del asked[name]
                queue.append(queue.pop(queue.index(name)))
                if name in tally.open and tally.simulations < settings.budget:
                    optimizers[name].tell([_guidance(outcome, name)[0] for outcome in outcomes])

    def _evaluate(self, coordinates: Array) -> list[Outcome | None]:
        """The outcome of each row; None for one that is rejected or not simulated."""
        tally = self._tally
        allowed: dict[int, Point] = {}
        for row, point in enumerate(map(self._space.decode, coordinates)):
            if tally.simulations + len(allowed) >= self._settings.budget:
                break
            if constraint := tally.evaluator.rejection(point):
                tally.rejected += 1
                self._rejections[constraint] += 1
            else:
                allowed[row] = point
                self._rejections.clear()
        by_row = dict(zip(allowed, tally.run(list(allowed.values())), strict=False))
        for name in tally.open if self._learners else ():
            for row, outcome in by_row.items():
                self._learners[name].observe(coordinates[row], _guidance(outcome, name), outcome.sketch)
        return [by_row.get(row) for row in range(len(coordinates))]

    def _simulate_any_allowed_point(self) -> bool:
        """Keeps the budget being spent while an optimizer is stuck among rejected points."""
        space, tally = self._space, self._tally
        while tally.open and 0 < self._rejections.total() < MAX_REJECTIONS:
            self._evaluate(self._generator.uniform(space.lower, space.upper)[np.newaxis])
        return self._rejections.total() < MAX_REJECTIONS

    def _give_up(self) -> None:
        ((constraint, _),) = self._rejections.most_common(1)
        cause = f"{self._rejections.total():,} points in a row were rejected, most by {constraint!r}"
        if self._tally.simulations == 0:
            origin = self._tally.evaluator.problem.origin
            raise InputError(f"{origin}: constraints: {cause}; loosen it or narrow the ranges")
        self._tally.notes.append(f"the search stopped before its budget was spent: {cause}")


def _guidance(outcome: Outcome | None, name: str) -> list[float]:
    return outcome.guidance.get(name, [math.inf]) if outcome else [math.inf]
