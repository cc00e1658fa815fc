"""Whether the premises of a formula's implications ever hold. If one never does, a pass says nothing."""

from dataclasses import dataclass

from cpsfalsify.stl.formula import FUTURE, NEXT, Formula, Logic, Neighbour, Predicate, Temporal, Truth
from cpsfalsify.stl.monitor import Monitor
from cpsfalsify.stl.printer import to_text
from cpsfalsify.trace import Trace


@dataclass(frozen=True)
class Premise:
    formula: Formula
    samples: slice
    """Where the implication is looked at."""


class Premises:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.all: list[Premise] = []
        self._collect(monitor.formula, 0, 1)
        self.unmet = set(range(len(self.all)))
        """The indices of those that have held on no trace so far."""

    def met_on(self, trace: Trace) -> list[int]:
        """The unmet premises that hold somewhere on this trace."""
        if not self.unmet:
            return []
        truth = self._monitor.signed(trace)
        values = {
            i: truth.of(self.all[i].formula, optimistic=False)[self.all[i].samples]
            for i in sorted(self.unmet)
        }
        return [index for index, held in values.items() if (held > 0).any()]

    def unmet_texts(self) -> list[str]:
        return list(dict.fromkeys(to_text(self.all[index].formula) for index in sorted(self.unmet)))

    def _collect(self, node: Formula, start: int, stop: int) -> None:
        timeline = self._monitor.timeline
        if isinstance(node, Truth | Predicate) or start >= stop:
            return
        operands = node.operands
        if isinstance(node, Logic) and node.operator == "implies":
            self.all.append(Premise(operands[0], slice(start, stop)))
            operands = operands[1:]
        elif isinstance(node, Logic) and node.operator not in ("and", "or"):
            return  # Under a negation, a false premise does not make a pass.
        elif isinstance(node, Neighbour):
            start, stop = (
                (start + 1, min(stop + 1, timeline.size))
                if node.operator in NEXT
                else (max(start - 1, 0), stop)
            )
        elif isinstance(node, Temporal) and node.operator in FUTURE:
            first, last, _ = timeline.spans_of(node)
            limit = (
                timeline.size
                if node.window.bounded
                else self._monitor.reach.of_operands(node) or timeline.size
            )
            start, stop = start if len(operands) > 1 else int(first[start]), min(int(last[stop - 1]), limit)
        elif isinstance(node, Temporal):
            start = timeline.size - int(timeline.spans_of(node).stop[timeline.size - 1 - start])
        for operand in operands:
            self._collect(operand, start, stop)
