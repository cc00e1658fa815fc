"""The search loop: ask, simulate, tell."""

import math
from collections import Counter
from contextlib import ExitStack, closing
from functools import partial

import numpy as np

from cpsfalsify.errors import InputError
from cpsfalsify.optimizers.registry import find_optimizer
from cpsfalsify.problem.problem import SearchSettings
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
        # With one seed they all ask for the same first points, which are then simulated once.
        make = partial(
            kind,
            space.lower,
            space.upper,
            budget=settings.budget,
            seed=settings.seed,
            settings=settings.settings,
        )
        optimizers = {name: cleanup.enter_context(closing(make())) for name in tally.open}
        asked = {name: optimizer.ask(0.0) for name, optimizer in optimizers.items()}
        while tally.open and tally.simulations < settings.budget:
            asked = {name: points for name, points in asked.items() if name in tally.open}
            points = next(iter(asked.values()))
            askers = [name for name, theirs in asked.items() if np.array_equal(theirs, points)]
            guidance = self._evaluate(points)
            if self._rejections.total() >= _PATIENCE and not self._simulate_any_allowed_point():
                self._give_up()
                return
            for name in askers:
                if name in tally.open and tally.simulations < settings.budget:
                    optimizers[name].tell([scores.get(name, math.inf) for scores in guidance])
                    del asked[name]  # To the back of the queue.
                    asked[name] = optimizers[name].ask(tally.simulations / settings.budget)

    def _evaluate(self, coordinates: Array) -> list[dict[str, float]]:
        """Guidance for each row; none for a row that is rejected or past the budget."""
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
        by_row = {
            row: outcome.guidance
            for row, outcome in zip(allowed, tally.run(list(allowed.values())), strict=False)
        }
        return [by_row.get(row, {}) for row in range(len(coordinates))]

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
