"""What a search tells `auto` beyond the scores. It holds no name and no number of any model."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from cpsfalsify.optimizers.optimizer import Optimizer
from cpsfalsify.trace import Array


class Landscape(Protocol):
    levels: Sequence[NDArray[np.intp]]
    """For each input, the variables that are its levels, in the order of time."""
    has_dynamics: bool
    """Whether some input is searched, and few enough inputs and parameters drive the system to learn it."""
    about_events: bool
    """Whether the requirement says what must follow an event, which a constant input may never cause."""

    def allows(self, point: Array) -> bool:
        """Whether the point meets the constraints."""

    def drives(self, points: Array) -> tuple[Array, Callable[[Array], list[Array]]]:
        """The inputs and parameters of each point at each coarse step, and a function that scores them.

        It takes predicted channels, shaped (point, 2 · steps + 1, channel), and gives a score for each
        point in each view of the requirement.
        """


class Learner(Optimizer):
    """An optimizer that is shown the landscape, and hears of every simulation, whoever asked for it."""

    @abstractmethod
    def attach(self, landscape: Landscape) -> None: ...

    @abstractmethod
    def observe(self, point: Array, scores: Sequence[float], sketch: Array | None) -> None:
        """`scores` has one entry for each view of the requirement."""
