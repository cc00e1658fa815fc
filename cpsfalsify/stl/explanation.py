"""Why a formula has its robustness on a trace."""

import numpy as np

from cpsfalsify.stl.arithmetic import margins
from cpsfalsify.stl.critical import CriticalPoint, failing_samples
from cpsfalsify.stl.formula import Formula, signals_in, walk
from cpsfalsify.stl.monitor import Monitor
from cpsfalsify.stl.printer import to_text
from cpsfalsify.trace import Array, Trace

_MOST_SIGNALS = 4


def sentence(monitor: Monitor, trace: Trace, critical: CriticalPoint, violated: bool) -> str:
    """Which predicate, when, and by how much."""
    predicate, sample = critical.predicate, critical.sample
    holds = monitor.signed(trace).of(predicate, violated)[sample] > 0
    with np.errstate(all="ignore"):
        margin = abs(margins(predicate, trace)[sample])
    names = list(signals_in(predicate))[:_MOST_SIGNALS]
    values = f", where {', '.join(f'{name} = {trace[name][sample]:.6g}' for name in names)}" if names else ""
    facts = f"{'holds' if holds else 'fails'} by {margin:.6g} at {trace.time[sample]:g} s{values}"
    if not violated:
        return f"The margin is set by {to_text(predicate)}, which {facts}."
    fact = f"{to_text(predicate)} {facts}"
    failing = failing_samples(monitor, trace)
    since = f"The requirement first fails at {trace.time[failing.argmax()]:g} s" if failing.any() else ""
    if holds:
        return f"{since or 'The requirement fails'} because {fact}."
    return f"{fact}. {since}." if since and failing.argmax() != sample else f"{fact}."


def subformula_robustness(monitor: Monitor, trace: Trace) -> dict[str, Array]:
    """Each sub-formula's robustness at every sample, outermost first; NaN where its windows do not fit."""
    evaluation = monitor.evaluate(lambda predicate: margins(predicate, trace))
    curves = {}
    for node in walk(monitor.formula):
        if isinstance(node, Formula):
            upper, lower = evaluation.of(node, optimistic=True), evaluation.of(node, optimistic=False)
            curves[to_text(node)] = np.where(upper == lower, upper, np.nan)
    return curves
