"""COA's moves in hot weather and SaDE's otherwise (COASaDE paper, Symmetry, 2024, Algorithm 1)."""

from cpsfalsify.optimizers.coa import Crayfish
from cpsfalsify.optimizers.sade import SelfAdaptive
from cpsfalsify.trace import Array


class CrayfishSelfAdaptive(Crayfish, SelfAdaptive):
    Settings = SelfAdaptive.Settings

    def start(self) -> None:
        Crayfish.start(self)
        SelfAdaptive.start(self)

    def move(self, best: Array, progress: float) -> Array:
        self.adapt(progress)  # (4, 5)
        return Crayfish.move(self, best, progress)  # (6, 7)

    def forage(self, best: Array, temperature: float) -> Array:
        return self.trials(self.F, self.CR)  # (8, 9)
