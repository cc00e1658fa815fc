"""Making a counterexample simple while it still breaks its requirement."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise

from cpsfalsify.search.tally import Tally
from cpsfalsify.signals.domains import Choices, Domain, contains
from cpsfalsify.signals.space import Point
from cpsfalsify.stl.monitor import Verdict
from cpsfalsify.trace import Value

_MOST_DIGITS = 6


class Shrinker:
    """Tries simpler points, the boldest first, and keeps each that still violates."""

    def __init__(self, tally: Tally, name: str, budget: int) -> None:
        self._tally, self._name, self._budget = tally, name, budget
        self._standing = tally.standings[name]
        self._space = space = tally.evaluator.space
        ports = tally.evaluator.system.description.parameters or {}
        self._defaults = {key: port.default for key, port in ports.items()}
        self._levels = list(space.levels().values())
        self._tried: set[tuple[Value, ...]] = set()

    def run(self) -> None:
        before = None
        while before != self._point:
            before = self._point
            for changes in self._proposals():
                if self._standing.shrink_simulations >= self._budget:
                    return
                self._try({**self._point, **changes})

    def complexity(self, point: Point) -> tuple[int, int]:
        """What "simpler" means: fewer changes of level in the inputs, and then fewer digits."""
        values = {**self._space.constants, **point}
        changes = sum(values[a] != values[b] for levels in self._levels for a, b in pairwise(levels))
        return changes, sum(self._digits(name, value) for name, value in point.items())

    @property
    def _point(self) -> Point:
        assert self._standing.best is not None
        return self._standing.best.point

    def _try(self, point: Point) -> None:
        evaluator, runner, key = self._tally.evaluator, self._tally.runner, tuple(point.values())
        if key in self._tried or self.complexity(point) >= self.complexity(self._point):
            return
        self._tried.add(key)
        if not all(contains(self._space.variables[n], v) for n, v in point.items()) or evaluator.rejection(
            point
        ):
            return
        (outcome,) = runner.outcomes([point], [self._name])
        self._standing.shrink_simulations += 1
        score, slot = outcome.scores.get(self._name), f"shrunk {self._name}"
        violated = score is not None and score.verdict == Verdict.VIOLATED
        runner.commit("shrink", outcome, [slot] if violated else [])
        if violated and score and self._standing.best:
            self._standing.best = replace(self._standing.best, point=point, score=score, slot=slot)

    def _proposals(self) -> Iterator[Mapping[str, Value]]:
        """Lazy, so that each starts from the point as it is by then."""
        variables = self._space.variables
        for levels in self._levels:
            size = len(levels)
            while size > 1:
                for start in range(0, len(levels) - 1, max(size // 2, 1)):
                    yield from self._flattenings(levels[start : start + size])
                size = size // 2 if size > 3 else size - 1
        for digits in (1, 2, 3):
            yield {name: _rounded(value, digits, variables[name])[0] for name, value in self._point.items()}
        for digits in range(_MOST_DIGITS + 1):
            for name, domain in variables.items():
                now = self._point[name]
                for value in _rounded(now, digits, domain) if digits else [self._defaults.get(name, 0.0)]:
                    if isinstance(value, str) == isinstance(now, str):
                        yield dict.fromkeys(self._plateau(name), type(now)(value))

    def _flattenings(self, block: list[str]) -> Iterator[Mapping[str, Value]]:
        """The block at one level: its last, first, least or greatest."""
        values = [{**self._space.constants, **self._point}[name] for name in block]
        moved = (
            {member for name in block for member in self._plateau(name)} if len(block) == 2 else set(block)
        )
        for level in dict.fromkeys((values[-1], values[0], min(values), max(values))):
            yield {name: level for name in self._point if name in moved}

    def _plateau(self, name: str) -> list[str]:
        """The variable and its neighbours at the same level, which must move with it."""
        levels = next((levels for levels in self._levels if name in levels), [name])
        first = last = levels.index(name)
        while first > 0 and self._point.get(levels[first - 1], math.nan) == self._point.get(name):
            first -= 1
        while last + 1 < len(levels) and self._point.get(levels[last + 1], math.nan) == self._point.get(name):
            last += 1
        return levels[first : last + 1]

    def _digits(self, name: str, value: Value) -> int:
        if value == self._defaults.get(name, 0):
            return 0
        domain = self._space.variables[name]
        if isinstance(value, str | bool) or isinstance(domain, Choices) or value in (domain.low, domain.high):
            return 1
        return len(Decimal(repr(value)).normalize().as_tuple().digits)


def _rounded(value: Value, digits: int, domain: Domain) -> list[Value]:
    """The two values of that many digits around `value`, or the domain's ends; the nearer first."""
    if isinstance(value, str | bool) or isinstance(domain, Choices) or value == 0:
        return [value]
    exact = Decimal(repr(value))
    unit = Decimal(1).scaleb(exact.adjusted() - digits + 1)
    around = (
        min(max(float(side(exact / unit) * unit), domain.low), domain.high)
        for side in (math.floor, math.ceil)
    )
    return [type(value)(near) for near in sorted(around, key=lambda near: abs(near - value))]


def shrink_violations(tally: Tally, budget: int) -> None:
    """Spend up to `budget` further simulations on each violation that the search found."""
    for name, standing in tally.standings.items():
        if (
            budget
            and standing.first_violation
            and standing.best
            and standing.best.space is tally.evaluator.space
        ):
            Shrinker(tally, name, budget).run()
