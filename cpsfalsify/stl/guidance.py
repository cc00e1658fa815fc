"""What the optimizer sees: robustness with each predicate divided by its range."""

from collections.abc import Mapping

import numpy as np

from cpsfalsify.stl.arithmetic import margins
from cpsfalsify.stl.formula import Predicate, signals_in, walk
from cpsfalsify.stl.monitor import Monitor
from cpsfalsify.trace import Range, Trace

_PROBES = 256


class Guidance:
    """Keeps a signal in the thousands from masking one in the tens. It has the sign of robustness.

    A signal without an entry in `ranges` takes the range that it has in `sample`. The scales stay
    fixed after that, so that the scores of one search can be compared.
    """

    def __init__(self, monitor: Monitor, ranges: Mapping[str, Range], sample: Trace) -> None:
        self._monitor = monitor
        generator = np.random.default_rng(0)
        probes = {}
        for name in signals_in(monitor.formula):
            low, high = ranges.get(name) or _observed_range(sample, name)
            # A third of the probes on each end, where a linear predicate has its extremes.
            probes[name] = np.clip(generator.uniform(-1, 2, _PROBES), 0, 1) * (high - low) + low
        box = Trace(probes.get("time", np.zeros(_PROBES)), probes)
        predicates = [node for node in walk(monitor.formula) if isinstance(node, Predicate)]
        self._scales = {id(predicate): _spread(predicate, box) for predicate in predicates}

    def __call__(self, trace: Trace) -> float:
        scaled = self._monitor.evaluate(lambda node: margins(node, trace) / self._scales[id(node)])
        return float(scaled.of(self._monitor.formula, optimistic=False)[0])


def _observed_range(trace: Trace, name: str) -> Range:
    low, high = float(trace[name].min()), float(trace[name].max())
    return (low, high) if low < high else (low, low + max(abs(low), 1.0))


def _spread(predicate: Predicate, box: Trace) -> float:
    with np.errstate(all="ignore"):
        values = margins(predicate, box)
    finite = values[np.isfinite(values)]
    return (float(np.ptp(finite)) if finite.size else 0.0) or 1.0
