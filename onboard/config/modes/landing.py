"""The config of `mode = "landing"`."""

from dataclasses import replace
from typing import Annotated

from onboard.config.feed import Feed
from onboard.config.settings import Config
from onboard.config.table import Table, about


class Interferometer(Table, frozen=True, kw_only=True):
    """The two antennas. Antenna 0 transmits, and both receive."""

    baseline_m: Annotated[
        float, about("From antenna 0 to 1, across track toward the look side", gt=0, le=100)
    ]
    tilt_deg: Annotated[float, about("Positive when antenna 1 is higher", ge=-180, le=180)] = 0.0


class LandingConfig(Config, frozen=True, kw_only=True, tag="landing"):
    """Heights, hazards and landing sites from two receivers."""

    interferometer: Interferometer

    @property
    def feed(self) -> Feed:
        return replace(super().feed, channels=2, placing="both")
