"""A formula and a trace in the form that RTAMT reads as meant.

Users' text never reaches RTAMT, whose parser drops characters that it does not know and groups
arithmetic in its own way. It gets full parentheses, plain aliases and bounds in samples.
"""

import numpy as np

from cpsfalsify.stl.arithmetic import INTEGER_MARGIN, evaluate_term, has_integer_margin
from cpsfalsify.stl.formula import (
    FUTURE,
    NEXT,
    Arithmetic,
    Formula,
    Logic,
    Neighbour,
    Number,
    Predicate,
    Temporal,
    Term,
    Truth,
)
from cpsfalsify.stl.monitor import Monitor
from cpsfalsify.trace import Array, Trace

MAX_SECONDS = 30.0
# Rough costs in seconds of RTAMT 0.4.10. Estimating, not timing, keeps results reproducible.
_PER_OPERATOR = 1e-3
_PER_OPERATOR_AND_SAMPLE = 3e-7
_PER_WINDOW_ENTRY = 2e-8
_PER_UNTIL_ENTRY = 2e-7


class TooSlowError(Exception):
    """RTAMT would need more than MAX_SECONDS."""


class Translation:
    """`text` and `columns` for RTAMT. `optimistic` picks the bound where the trace is too short."""

    def __init__(self, monitor: Monitor, trace: Trace, optimistic: bool) -> None:
        self._timeline, self._reach, self._trace = monitor.timeline, monitor.reach, trace
        self._seconds = 0.0
        self._aliases: dict[object, str] = {}
        self.columns: dict[str, Array] = {}
        self.text = self._formula(monitor.formula, optimistic)

    def _spend(self, per_sample: float, fixed: float = 0.0) -> None:
        self._seconds += fixed + per_sample * self._timeline.size
        if self._seconds > MAX_SECONDS:
            raise TooSlowError

    def _alias(self, key: object, samples: Array | float) -> str:
        alias = self._aliases.setdefault(key, f"v{len(self._aliases)}")
        self.columns[alias] = np.broadcast_to(samples, self._timeline.size)
        return alias

    def _before(self, count: int) -> str:
        """A condition that is infinitely true on the first `count` samples and false on the rest."""
        mask = np.where(np.arange(self._timeline.size) < count, np.inf, -np.inf)
        return f"({self._alias(count, mask)} >= 0)"

    def _term(self, term: Term) -> str:
        self._spend(_PER_OPERATOR_AND_SAMPLE, _PER_OPERATOR)
        match term:
            case Number(value):
                return repr(abs(value)) if value >= 0 else f"(0 - {-value!r})"
            case Arithmetic("neg", (operand,)):
                return f"(0 - {self._term(operand)})"
            case Arithmetic("abs" | "sqrt" | "exp" | "pow" as function, operands):
                return f"{function}({', '.join(map(self._term, operands))})"
            case Arithmetic("+" | "-" | "*" | "/" as operator, (first, *rest)):
                steps = "".join(f" {operator} {self._term(operand)})" for operand in rest)
                return "(" * len(rest) + self._term(first) + steps
        # A signal, or a function that RTAMT lacks.
        with np.errstate(all="ignore"):
            samples = evaluate_term(term, self._trace)
        if not np.isfinite(samples).all():
            raise ArithmeticError
        return self._alias(term, samples)

    def _predicate(self, node: Predicate) -> str:
        terms = [self._term(term) for term in node.operands]
        integer = has_integer_margin(node, self._trace)
        if node.operator == "flag":
            return f"({terms[0]} > {INTEGER_MARGIN if integer else 0})"
        if integer:
            return f"(abs({terms[0]} - {terms[1]}) {'<' if node.operator == '==' else '>'} {INTEGER_MARGIN})"
        return f"({terms[0]} {node.operator.replace('!=', '!==')} {terms[1]})"

    def _formula(self, node: Formula, optimistic: bool) -> str:
        self._spend(_PER_OPERATOR_AND_SAMPLE, _PER_OPERATOR)
        match node:
            case Truth(value):
                return self._before(self._timeline.size if value else 0)
            case Predicate():
                return self._predicate(node)
            case Logic():
                return self._logic(node, optimistic)
            case Neighbour():
                return self._neighbour(node, optimistic)
            case Temporal():
                return self._temporal(node, optimistic)

    def _logic(self, node: Logic, optimistic: bool) -> str:
        left, right = node.operands[0], node.operands[-1]
        match node.operator:
            case "not":
                return f"(not {self._formula(left, not optimistic)})"
            case "implies":
                return self._implies(left, right, optimistic)
            case "iff":  # RTAMT's own iff and xor measure how far apart the two robustness values are.
                return (
                    f"({self._implies(left, right, optimistic)} and {self._implies(right, left, optimistic)})"
                )
            case "xor":
                return f"(not {self._logic(Logic('iff', node.operands), not optimistic)})"
        return _balanced(node.operator, [self._formula(operand, optimistic) for operand in node.operands])

    def _implies(self, premise: Formula, conclusion: Formula, optimistic: bool) -> str:
        return f"({self._formula(premise, not optimistic)} implies {self._formula(conclusion, optimistic)})"

    def _neighbour(self, node: Neighbour, optimistic: bool) -> str:
        (operand,) = node.operands
        if node.operator in NEXT:
            return f"({'next' if optimistic else 's_next'} {self._formula(operand, optimistic)})"
        if node.operator in ("prev", "s_prev") or self._reach.complete:
            return f"({node.operator}({self._formula(operand, optimistic)}))"
        high, low = self._formula(operand, optimistic), f"(not {self._formula(operand, not optimistic)})"
        return f"({high} and (prev {low}))" if node.operator == "rise" else f"({low} and (prev {high}))"

    def _temporal(self, node: Temporal, optimistic: bool) -> str:
        operands = [self._formula(operand, optimistic) for operand in node.operands]
        first, last = self._timeline.in_samples(node.window)
        if node.operator not in FUTURE:
            return self._windowed(node.operator, operands, first, last if node.window.bounded else None)
        if node.window.bounded:
            known = self._timeline.spans_of(node).fitting
            within = self._windowed(node.operator, operands, first, last)
        else:
            known = self._reach.of(node)
            within = self._windowed(node.operator, operands, first, None, self._reach.of_operands(node))
        if self._reach.complete:
            return within
        fits, beyond = self._before(known), self._past_the_end(node, operands, first, optimistic)
        return f"(({fits} and {within}) or ((not {fits}) and {beyond}))"

    def _past_the_end(self, node: Temporal, operands: list[str], first: int, optimistic: bool) -> str:
        self._spend(0.0, _PER_OPERATOR * sum(text.count("(") for text in operands))
        if node.operator == ("eventually" if optimistic else "always"):
            return self._before(self._timeline.size if optimistic else 0)
        if len(operands) == 1:
            return self._windowed(node.operator, operands, first, None)
        return self._windowed("unless" if optimistic else "until", operands, first, None)

    def _windowed(
        self, operator: str, operands: list[str], first: int, last: int | None, limit: int | None = None
    ) -> str:
        """An operator over offsets `first` to `last`; if `last` is None, up to sample `limit`."""
        if operator == "unless":
            self._spend(0.0, _PER_OPERATOR * operands[0].count("("))
            always = self._windowed("always", operands[:1], 0, last, limit)
            return f"({always} or {self._windowed('until', operands, first, last, limit)})"
        universal = operator in ("always", "historically")
        *hold, goal = operands
        if last is not None:
            if first > last:
                return self._before(self._timeline.size if universal else 0)
            width = last - first + 1
            self._spend(
                _PER_UNTIL_ENTRY * width * (first + last + 2) / 2 if hold else _PER_WINDOW_ENTRY * width
            )
            return f"({''.join(hold)} {operator}[{first},{last}] {goal})"
        if limit is not None and limit < self._timeline.size:
            goal = f"({self._before(limit)} {'implies' if universal else 'and'} {goal})"
        text = f"({''.join(hold)} {operator} {goal})"
        if first == 0:
            return text
        every, some = ("always", "eventually") if operator in FUTURE else ("historically", "once")
        text = self._windowed(every if universal else some, [text], first, first)
        return f"({self._windowed(every, hold, 0, first - 1)} and {text})" if hold else text


def _balanced(operator: str, parts: list[str]) -> str:
    """A long chain as a shallow tree, since RTAMT recurses on depth."""
    if len(parts) == 1:
        return parts[0]
    middle = len(parts) // 2
    return f"({_balanced(operator, parts[:middle])} {operator} {_balanced(operator, parts[middle:])})"
