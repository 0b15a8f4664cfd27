"""The config of `mode = "landing"`."""

import math
from dataclasses import replace
from typing import Annotated

from onboard.config.feed import Feed
from onboard.config.settings import Config
from onboard.config.tables.base import Table, about
from onboard.config.tables.landing import Landing
from onboard.config.tables.terrain import LinkBudget, Terrain

_SWAY_M = 1.0  # from the leg, across the line of sight, that keeps even the nearest ground


class Interferometer(Table, frozen=True, kw_only=True):
    """The two antennas. Antenna 0 transmits, and both receive."""

    baseline_m: Annotated[
        float, about("From antenna 0 to 1, across track toward the look side", gt=0, le=100)
    ]
    tilt_deg: Annotated[float, about("Positive when antenna 1 is higher", ge=-180, le=180)] = 0.0


class LandingConfig(Config, frozen=True, kw_only=True, tag="landing"):
    """Heights, hazards and landing sites from two receivers."""

    UNHEEDED = (
        "budget.beam_fraction",
        "budget.swath_fraction",
        "budget.pause_autofocus",
        "governor",
        "radar.max_squint_deg",
        "image.window",
        "map",
        "simulation.scene",
        "simulation.noise_db",
    )

    interferometer: Interferometer
    landing: Landing = Landing()
    terrain: Terrain = Terrain()
    link_budget: LinkBudget = LinkBudget()

    @property
    def feed(self) -> Feed:
        return replace(super().feed, channels=2, placing="both")

    @property
    def range_shift_k(self) -> float:
        near_m = self.image.near_m
        height_m = self.platform.height_m or 0.9 * near_m
        ground_m = max(math.sqrt(max(near_m**2 - height_m**2, 0)), near_m / 4)
        aside_m = self.interferometer.baseline_m / 2 + (_SWAY_M if self.follows_nav else 0)
        return 2 / self.radar.wavelength_m * aside_m / ground_m
