"""The config of `mode = "monopulse"`."""

from dataclasses import replace
from typing import Annotated

from onboard.config.feed import Feed
from onboard.config.settings import Config
from onboard.config.table import Table, about


class Monopulse(Table, frozen=True, kw_only=True):
    """The antenna that measures angles."""

    channels: Annotated[int, about("Receiving channels", ge=2, le=64)] = 4


class MonopulseConfig(Config, frozen=True, kw_only=True, tag="monopulse"):
    """Heights and obstacles ahead, from Doppler and monopulse angles."""

    monopulse: Monopulse = Monopulse()

    @property
    def feed(self) -> Feed:
        return replace(super().feed, channels=self.monopulse.channels, placing="poses")
