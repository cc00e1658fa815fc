"""Traces and requirements in brief, for optimizers that learn the system's dynamics."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cpsfalsify.signals.domains import Interval
from cpsfalsify.signals.piecewise import Piecewise, PiecewiseConstant
from cpsfalsify.signals.space import SearchSpace
from cpsfalsify.stl.arithmetic import evaluate_term
from cpsfalsify.stl.formula import (
    Arithmetic,
    Formula,
    Number,
    Predicate,
    Signal,
    Temporal,
    Term,
    Truth,
    Window,
    signals_in,
    walk,
)
from cpsfalsify.stl.guidance import Guidance
from cpsfalsify.stl.timeline import Reach, Timeline
from cpsfalsify.trace import Array, Trace

_LEAST_STEPS, _USUAL_STEPS, _MOST_STEPS = 40, 64, 100
_MOST_CHANNELS, _MOST_OUTPUTS = 16, 6


class CoarseInputs:
    """The inputs of a batch of points at the start of each coarse step."""

    def __init__(self, space: SearchSpace) -> None:
        self._space = space
        self.edges = _edges(space)
        self.time = space.time[self.edges]
        self._columns = {name: index for index, name in enumerate(space.variables)}
        self.parameters = [index for name, index in self._columns.items() if name in space.parameters]
        self.levels = [
            [self._columns[key] for key in keys if key in self._columns] for keys in space.levels().values()
        ]
        self._bases = {}
        for name, shape in space.inputs.items():
            if isinstance(shape, Piecewise) and all(
                isinstance(q, Interval | float) for q in shape.quantities().values()
            ):
                keys = list(
                    shape.quantities()
                )  # Exact for constant and linear pieces, and near enough for PCHIP.
                units = (dict(zip(keys, row, strict=True)) for row in np.eye(len(keys)))
                self._bases[name] = np.array([shape.sample(self.time, unit)[:-1] for unit in units])

    def __call__(self, points: Array) -> dict[str, Array]:
        space, signals = self._space, {}
        for name, shape in space.inputs.items():
            quantities = {key: self._values(f"{name}.{key}", points) for key in shape.quantities()}
            if name in self._bases:
                signals[name] = np.column_stack(list(quantities.values())) @ self._bases[name]
            elif any(f"{name}.{key}" in self._columns for key in quantities):
                rows = np.column_stack(list(quantities.values())).tolist()
                signals[name] = np.array(
                    [shape.sample(self.time, dict(zip(quantities, row, strict=True)))[:-1] for row in rows]
                )
            else:
                fixed = shape.sample(self.time, {key: float(values[0]) for key, values in quantities.items()})
                signals[name] = np.tile(fixed[:-1], (len(points), 1))
        return signals

    def _values(self, variable: str, points: Array) -> Array:
        if variable not in self._columns:
            return np.full(len(points), float(self._space.constants[variable]))
        domain, column = self._space.variables[variable], points[:, self._columns[variable]]
        return (
            column
            if isinstance(domain, Interval)
            else np.array([float(domain.decode(x)) for x in column.tolist()])
        )


class Sketcher:
    """A channel is a quantity that the requirements compare with a constant, or an output."""

    def __init__(self, inputs: CoarseInputs, formulas: list[Formula], sample: Trace, known: set[str]) -> None:
        """`known` names the signals that need no prediction: the inputs and the time."""
        self.inputs, self._known = inputs, known
        predicates = [node for formula in formulas for node in walk(formula) if isinstance(node, Predicate)]
        compared = [_split(predicate)[0] for predicate in predicates if signals_in(predicate).keys() - known]
        outputs = [Signal(name) for name in sample.signals if name not in known][:_MOST_OUTPUTS]
        self.channels: list[Term] = list(dict.fromkeys((*compared, *outputs)))
        if len(self.channels) > _MOST_CHANNELS:
            self.channels = []

    def __call__(self, trace: Trace) -> Array:
        """Each channel at the start and end of each coarse step, and its least and greatest between."""
        edges = self.inputs.edges
        if not self.channels or any(
            signals_in(term).keys() - trace.signals.keys() - {"time"} for term in self.channels
        ):
            return np.empty((4, len(edges) - 1, 0))
        with np.errstate(all="ignore"):
            values = np.array([evaluate_term(term, trace) for term in self.channels])
        low, high = (
            extreme.reduceat(values[:, 1:], edges[:-1], axis=1) for extreme in (np.minimum, np.maximum)
        )
        return np.array([values[:, edges[:-1]], values[:, edges[1:]], low, high]).transpose(0, 2, 1)

    def scorer(
        self, formula: Formula, scales: Mapping[Predicate, float]
    ) -> Callable[[Mapping[str, Array], Array], list[Array]]:
        """Gives guidance's views from coarse inputs and from channels with two samples a step."""
        time = self.inputs.time
        half_step, coarse_scales = float(time[1]) / 2, dict[Predicate, float]()

        def coarse(node: Formula) -> Formula:
            if isinstance(node, Predicate):
                predicate = node
                if signals_in(node).keys() - self._known:
                    term, rebuilt = _split(node)
                    predicate = rebuilt(Signal(f"#{self.channels.index(term)}"))
                coarse_scales[predicate] = scales[node]
                return predicate
            if isinstance(node, Truth):
                return node
            changed = replace(node, operands=tuple(map(coarse, node.operands)))
            if not isinstance(changed, Temporal):
                return changed
            # In samples, and never empty.
            start = max(round(changed.window.start / half_step), changed.window.start > 0)
            return replace(
                changed, window=Window(start, max(np.round(changed.window.end / half_step), start))
            )

        tree, samples = coarse(formula), 2 * len(time) - 1
        size = samples
        while not Reach(
            tree, Timeline(np.arange(size, dtype=np.float64))
        ).complete:  # Rounding may lengthen it.
            size += 1 + (size - samples)
        guidance = Guidance(tree, Timeline(np.arange(size, dtype=np.float64)), coarse_scales)
        index = np.minimum(np.arange(size), samples - 1)
        used = signals_in(tree)

        def score(inputs: Mapping[str, Array], channels: Array) -> list[Array]:
            signals = {
                name: values[:, np.minimum(index // 2, len(time) - 2)]
                for name, values in inputs.items()
                if name in used
            }
            signals |= {name: channels[:, index, int(name[1:])] for name in used if name.startswith("#")}
            views = guidance.views(Trace(index * half_step, signals))
            return [np.broadcast_to(view, len(channels)) for view in views]

        return score


def _split(predicate: Predicate) -> tuple[Term, Callable[[Term], Predicate]]:
    """The quantity that a predicate compares with a constant, and how to say the same about another."""
    varying = [term for term in predicate.operands if signals_in(term)]
    if len(varying) == 2:
        return Arithmetic("-", predicate.operands), lambda term: Predicate(
            predicate.operator, (term, Number(0.0))
        )
    return varying[0], lambda term: Predicate(
        predicate.operator, tuple(term if o is varying[0] else o for o in predicate.operands)
    )


def _edges(space: SearchSpace) -> NDArray[np.intp]:
    """The samples at which coarse steps meet: where the inputs' pieces change, as far as possible."""
    last = len(space.time) - 1
    pieces = [shape for shape in space.inputs.values() if isinstance(shape, PiecewiseConstant)]
    knots = (
        np.concatenate([[0], *(shape.knots(space.time, len(shape.quantities())) for shape in pieces)])
        / space.time[1]
    )

    def cost(stride: int) -> float:
        misfit = np.abs(knots / stride - np.round(knots / stride)).mean()
        return float(10 * misfit + abs(np.log(last / stride / _USUAL_STEPS)))

    candidates = range(-(-last // _MOST_STEPS), max(last // _LEAST_STEPS, 1) + 1)
    return np.append(np.arange(0, last, min(candidates[:: len(candidates) // 500 + 1], key=cost)), last)
