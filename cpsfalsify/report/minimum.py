"""The result of `minimize`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cpsfalsify.trace import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Minimum:
    """The best feasible point found, or else the least infeasible one."""

    x: Array
    fun: float
    nfev: int
    feasible: bool
    violation: float
    """The sum of the constraints' excesses at `x`."""
    curve: tuple[tuple[int, float], ...] = field(repr=False)
    """The evaluation and the value of each feasible improvement."""

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.curve, columns=["evaluation", "value"])

    def plot(self) -> "Figure":
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7.5, 4.2), layout="constrained")
        axes = figure.add_subplot(xlabel="evaluations", ylabel="least value")
        if self.curve:
            axes.step(*zip(*self.curve, (self.nfev, self.fun), strict=True), where="post")
            axes.set_yscale("log" if self.fun > 0 else "linear")
        return figure
