"""The value of every operator at every sample.

What the trace does not tell (samples past its end, undefined arithmetic) is unknown. An optimistic
evaluation takes the unknown in the formula's favour and a pessimistic one against it, so the two
bound the value. They are equal wherever nothing unknown matters.

Time is the last axis of every array, so a batch of traces is evaluated like a single one.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from cpsfalsify.stl.formula import FUTURE, NEXT, Formula, Logic, Neighbour, Predicate, Temporal, Truth
from cpsfalsify.stl.kernels import window_min, window_until
from cpsfalsify.stl.timeline import Indices, Reach, Timeline
from cpsfalsify.trace import Array


class Evaluation:
    """One trace's values of a formula's parts. `measure` gives those of the predicates."""

    def __init__(self, timeline: Timeline, reach: Reach, measure: Callable[[Predicate], Array]) -> None:
        self._timeline = timeline
        self._reach = reach
        self._measure = measure
        self._values: dict[tuple[int, bool], Array] = {}
        self.undefined: list[tuple[Predicate, Indices]] = []
        """The predicates met so far that have no value at some samples, and those samples."""

    def of(self, node: Formula, optimistic: bool) -> Array:
        key = id(node), optimistic
        if key not in self._values:
            match node:
                case Predicate():
                    values = self._predicate(node, optimistic)
                case Logic():
                    values = self._logic(node, optimistic)
                case Temporal():
                    values = self._temporal(node, optimistic)
                case Neighbour():
                    values = self._neighbour(node, optimistic)
                case Truth():
                    values = np.full(self._timeline.size, _extreme(node.value))
            self._values[key] = values
        return self._values[key]

    def _negated(self, node: Formula, optimistic: bool) -> Array:
        return -self.of(node, not optimistic)

    def _predicate(self, node: Predicate, optimistic: bool) -> Array:
        with np.errstate(all="ignore"):
            values = self._measure(node)
        defined = np.isfinite(values)
        if defined.all():
            return values
        self.undefined.append((node, np.flatnonzero(~defined)))
        return np.where(defined, values, _extreme(optimistic))

    def _logic(self, node: Logic, optimistic: bool) -> Array:
        left, right = node.operands[0], node.operands[-1]
        if node.operator == "not":
            return self._negated(left, optimistic)
        if node.operator in ("and", "or"):
            combine = np.minimum if node.operator == "and" else np.maximum
            return reduce(combine, [self.of(operand, optimistic) for operand in node.operands])
        if node.operator == "implies":
            return self._implies(left, right, optimistic)
        side = optimistic == (node.operator == "iff")
        both_ways: Array = np.minimum(self._implies(left, right, side), self._implies(right, left, side))
        return both_ways if node.operator == "iff" else -both_ways

    def _implies(self, premise: Formula, conclusion: Formula, optimistic: bool) -> Array:
        return np.maximum(self._negated(premise, optimistic), self.of(conclusion, optimistic))

    def _neighbour(self, node: Neighbour, optimistic: bool) -> Array:
        (operand,) = node.operands
        if node.operator in NEXT:
            return _delayed(self.of(operand, optimistic)[..., ::-1], _extreme(optimistic))[..., ::-1]
        if node.operator in ("prev", "s_prev"):
            return _delayed(self.of(operand, optimistic), _extreme(node.operator == "prev"))
        high, low = self.of(operand, optimistic), self._negated(operand, optimistic)
        now, before = (high, low) if node.operator == "rise" else (low, high)
        return np.minimum(now, _delayed(before, np.inf))

    def _temporal(self, node: Temporal, optimistic: bool) -> Array:
        operands = [self.of(operand, optimistic) for operand in node.operands]
        first, stop, known = self._timeline.spans_of(node)
        if node.operator not in FUTURE:
            reversed_operands = [values[..., ::-1] for values in operands]
            return _over_windows(node.operator, reversed_operands, first, stop)[..., ::-1]
        if not node.window.bounded:
            # It ranges over the samples at which the windows of its operands fit.
            known, limit = self._reach.of(node), self._reach.of_operands(node)
            if limit < self._timeline.size:
                stop = stop.copy()
                stop[:known] = limit
        values = _over_windows(node.operator, operands, first, stop)
        if known < self._timeline.size:
            values[..., known:] = self._past_the_end(node, operands, values[..., known:], optimistic)
        return values

    def _past_the_end(self, node: Temporal, operands: list[Array], seen: Array, optimistic: bool) -> Array:
        """The bound on an operator whose windows, with the value `seen` so far, run past the trace."""
        if node.operator == "always":
            return seen if optimistic else np.full_like(seen, -np.inf)
        if node.operator == "eventually":
            return np.full_like(seen, np.inf) if optimistic else seen
        known = self._timeline.size - seen.shape[-1]
        if optimistic:  # The goal may yet come, if the left side has held up to the end.
            return np.maximum(
                seen, np.minimum.accumulate(operands[0][..., known:][..., ::-1], axis=-1)[..., ::-1]
            )
        if node.operator == "until":
            return seen
        first, stop, _ = self._timeline.spans_of(node)
        return _over_windows("until", operands, first, stop)[..., known:]


def _over_windows(operator: str, operands: list[Array], first: Indices, stop: Indices) -> Array:
    if operator in ("always", "historically"):
        return window_min(operands[0], first, stop)
    if operator in ("eventually", "once"):
        return -window_min(-operands[0], first, stop)
    hold, goal = np.broadcast_arrays(*operands)
    now = np.arange(len(first), dtype=np.int64)
    until: Array = np.minimum(window_min(hold, now, first), window_until(hold, goal, first, stop))
    return np.maximum(until, window_min(hold, now, stop)) if operator == "unless" else until


def _extreme(positive: bool) -> float:
    return np.inf if positive else -np.inf


def _delayed(values: Array, initial: float) -> Array:
    return np.concatenate((np.full_like(values[..., :1], initial), values[..., :-1]), axis=-1)
