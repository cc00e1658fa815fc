"""Seeded random formulas and traces."""

import numpy as np

from cpsfalsify.trace import Trace

PREFIX = ["always", "eventually", "historically", "once"]
INFIX = ["until", "unless", "since"]
NEIGHBOURS = ["next", "s_next", "prev", "s_prev", "rise", "fall"]
CONNECTIVES = ["and", "or", "implies", "iff", "xor"]
COMPARISONS = ["<", "<=", ">", ">=", "==", "!="]


def term(rng, depth):
    if depth == 0:
        return str(rng.choice(["x", "y", "g", "x", "y", "0.5", "2", "-1"]))
    a, b = term(rng, depth - 1), term(rng, rng.integers(depth))
    forms = [f"({a} + {b})", f"({a} - {b})", f"({a} * {b})", f"({a} / (abs({b}) + 1))", f"(-{a})"]
    forms += [f"sqrt(abs({a}))", f"exp(0 - abs({a}))", f"pow({a}, 2)", f"min({a}, {b})", f"cos({a})"]
    return str(rng.choice(forms))


def window(rng, step):
    start, width = rng.integers(0, 4), rng.integers(0, 6)
    forms = ["", f"[{start * step:g},inf]", f"[{(start + 0.4) * step:g},{(start + width + 0.7) * step:g}]"]
    return str(rng.choice(forms + [f"[{start * step:g},{(start + width) * step:g}]"] * 3))


def formula(rng, depth, step):
    if depth == 0:
        if rng.random() < 0.08:
            return str(rng.choice(["true", "false", "g", "x"]))
        return f"({term(rng, rng.integers(3))} {rng.choice(COMPARISONS)} {term(rng, rng.integers(2))})"
    a, b = formula(rng, depth - 1, step), formula(rng, rng.integers(depth), step)
    a, b = (a, b) if rng.random() < 0.5 else (b, a)
    forms = [
        f"(not {a})",
        f"({a} {rng.choice(CONNECTIVES)} {b})",
        f"({rng.choice(PREFIX)}{window(rng, step)} {a})",
        f"({a} {rng.choice(INFIX)}{window(rng, step)} {b})",
        f"({rng.choice(NEIGHBOURS)}({a}))",
    ]
    return str(rng.choice(forms, p=[0.08, 0.25, 0.3, 0.22, 0.15]))


def trace(rng, time):
    """`y` moves in halves and `g` is an integer, so that robustness is often exactly zero."""
    size = len(time)
    signals = {
        "x": rng.normal(size=size) * 2,
        "y": rng.integers(-4, 5, size) / 2,
        "g": rng.integers(0, 3, size).astype(float),
    }
    return Trace(np.asarray(time, dtype=float), signals, reals=frozenset("xy"))
