"""What a learning optimizer may know about the search for one requirement."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cpsfalsify.search.evaluator import Evaluator
from cpsfalsify.stl.formula import Logic, Temporal, walk
from cpsfalsify.trace import Array

# Past these a few traces teach nothing, and a proposal would take too long.
_MOST_DRIVES, _MOST_VARIABLES, _MOST_NODES = 16, 1000, 200


class RequirementLandscape:
    """See the protocol in optimizers/auto/landscape.py."""

    def __init__(self, evaluator: Evaluator, name: str) -> None:
        self._evaluator, self._name = evaluator, name
        self._inputs = evaluator.sketch_traces()
        self.levels: Sequence[NDArray[np.intp]] = [
            np.array(columns) for columns in self._inputs.levels if columns
        ]
        space = evaluator.space
        drives = len(space.inputs) + len(self._inputs.parameters)
        searched = len(space.variables) > len(self._inputs.parameters)
        formula = evaluator.judges[name].requirement.formula
        small = drives <= _MOST_DRIVES and len(space.variables) <= _MOST_VARIABLES
        self.has_dynamics = searched and small and sum(1 for _ in walk(formula)) <= _MOST_NODES
        self.about_events = any(
            isinstance(part, Logic)
            and part.operator == "implies"
            and any(isinstance(n, Temporal) for n in walk(part))
            for node in walk(formula)
            if isinstance(node, Temporal)
            for part in walk(node)
        )

    def allows(self, point: Array) -> bool:
        evaluator = self._evaluator
        return not evaluator.problem.constraints or evaluator.rejection(evaluator.space.decode(point)) is None

    def drives(self, points: Array) -> tuple[Array, Callable[[Array], list[Array]]]:
        signals = self._inputs(points)
        steps = len(self._inputs.time) - 1
        parameters = [points[:, [column]].repeat(steps, axis=1) for column in self._inputs.parameters]
        return np.stack([*signals.values(), *parameters], axis=2), lambda channels: self._score(
            signals, channels
        )

    @cached_property
    def _score(self) -> Callable[[Mapping[str, Array], Array], list[Array]]:
        judge, sketcher = self._evaluator.judges[self._name], self._evaluator.sketcher
        assert sketcher is not None
        return sketcher.scorer(judge.requirement.formula, judge.scales)
