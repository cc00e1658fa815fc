"""Terms, and the margins by which predicates hold."""

from functools import reduce

import numpy as np

from cpsfalsify.stl.formula import Number, Predicate, Signal, Term
from cpsfalsify.trace import Array, Trace

FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "pow": np.power,
    "ln": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATIONS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "neg": np.negative,
    **FUNCTIONS,
}
_KEEP_INTEGERS = frozenset({"+", "-", "*", "neg", "abs", "min", "max"})
_HOLD_AT_ZERO = frozenset({"<=", ">=", "=="})

INTEGER_MARGIN = 0.5


def evaluate_term(term: Term, trace: Trace) -> Array | float:
    if isinstance(term, Number):
        return term.value
    if isinstance(term, Signal):
        return trace[term.name]
    operation = _OPERATIONS[term.operator]
    values = [evaluate_term(operand, trace) for operand in term.operands]
    result: Array | float = operation(values[0]) if len(values) == 1 else reduce(operation, values)
    return result


def margins(predicate: Predicate, trace: Trace) -> Array:
    """The predicate's robustness at each sample; not finite where its arithmetic is undefined."""
    values = [evaluate_term(term, trace) for term in predicate.operands]
    offset = INTEGER_MARGIN if has_integer_margin(predicate, trace) else 0.0
    match predicate.operator:
        case "flag":
            margin = values[0] - offset
        case "<" | "<=":
            margin = values[1] - values[0]
        case ">" | ">=":
            margin = values[0] - values[1]
        case "==":
            margin = offset - np.abs(values[0] - values[1])
        case _:
            margin = np.abs(values[0] - values[1]) - offset
    return margin if isinstance(margin, np.ndarray) else np.full(len(trace.time), margin)


def holds_at_zero(predicate: Predicate) -> bool:
    return predicate.operator in _HOLD_AT_ZERO


def is_discrete(predicate: Predicate, trace: Trace) -> bool:
    """Whether its margin moves in whole steps, and so gives no slope to follow."""
    return all(isinstance(term, Number) or _is_integer(term, trace) for term in predicate.operands)


def has_integer_margin(predicate: Predicate, trace: Trace) -> bool:
    """Both sides must be whole: a margin would make `gear == 1.2` positive in first gear."""
    return predicate.operator in ("==", "!=", "flag") and all(
        _is_integer(term, trace) for term in predicate.operands
    )


def _is_integer(term: Term, trace: Trace) -> bool:
    if isinstance(term, Number):
        return term.value.is_integer()
    if isinstance(term, Signal):
        return trace.is_integer(term.name)
    return term.operator in _KEEP_INTEGERS and all(_is_integer(operand, trace) for operand in term.operands)
