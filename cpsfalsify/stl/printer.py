"""Formulas as text that parses back to the same tree."""

import re

from cpsfalsify.stl.formula import (
    Arithmetic,
    Logic,
    Neighbour,
    Node,
    Number,
    Predicate,
    Signal,
    Temporal,
    Truth,
    Window,
)
from cpsfalsify.stl.tokens import operator_of

_SHORT = {
    "always": "G",
    "eventually": "F",
    "historically": "H",
    "once": "O",
    "until": "U",
    "unless": "W",
    "since": "S",
    "implies": "->",
}
_INFIX = ("+", "-", "*", "/")
_PLAIN_NAME = re.compile(r"[^\W\d]\w*(\.\w+)*")


def to_text(node: Node) -> str:
    match node:
        case Number(value):
            return _number(value)
        case Truth(value):
            return "true" if value else "false"
        case Signal(name):
            plain = _PLAIN_NAME.fullmatch(name) and not operator_of(name)
            return name if plain else '"' + name.replace('"', '""') + '"'
        case Arithmetic("neg", (operand,)):
            return f"-{_term(operand)}"
        case Arithmetic(operator, terms) if operator in _INFIX:
            return f" {operator} ".join(map(_term, terms))
        case Predicate(operator, terms):
            return f" {operator} ".join(map(to_text, terms))
        case Temporal(operator, (only,), window):
            return f"{_SHORT[operator]}{_window(window)}({to_text(only)})"
        case Temporal(operator, operands, window):
            return f" {_SHORT[operator]}{_window(window)} ".join(map(_operand, operands))
        case Logic(operator, operands) if operator != "not":
            return f" {_SHORT.get(operator, operator)} ".join(map(_operand, operands))
        case Arithmetic() | Logic() | Neighbour():
            return f"{node.operator}({', '.join(map(to_text, node.operands))})"


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")


def _window(window: Window) -> str:
    return "" if window == Window() else f"[{_number(window.start)},{_number(window.end)}]"


def _term(node: Node) -> str:
    infix = isinstance(node, Arithmetic) and node.operator in _INFIX
    return f"({to_text(node)})" if infix else to_text(node)


def _operand(node: Node) -> str:
    infix = isinstance(node, Logic | Temporal) and len(node.operands) > 1
    return f"({to_text(node)})" if infix else to_text(node)
