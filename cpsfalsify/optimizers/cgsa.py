"""Chaotic gravitational search, with the equation numbers of Jiang et al."""

from pydantic import field_validator

from cpsfalsify.errors import unknown
from cpsfalsify.optimizers.chaos import MAPS, chaotic_values
from cpsfalsify.optimizers.gsa import Gravitational, GravitySettings
from cpsfalsify.optimizers.optimizer import NotNegative


class ChaosSettings(GravitySettings):
    map: str = "sinusoidal"
    chaos_max: NotNegative = 20.0
    chaos_min: NotNegative = 1e-10

    @field_validator("map")
    @classmethod
    def _known_map(cls, name: str) -> str:
        if name.lower() not in MAPS:
            raise unknown("map", name, MAPS)
        return name.lower()


class ChaoticGravitational(Gravitational):
    Settings = ChaosSettings

    def start(self) -> None:
        super().start()
        self.chaos = chaotic_values(self.settings.map, self.rng)

    def gravity(self, progress: float) -> float:
        V: float = self.settings.chaos_max - progress * (
            self.settings.chaos_max - self.settings.chaos_min
        )  # (11)
        return next(self.chaos) * V + super().gravity(progress)  # (12, 13)
