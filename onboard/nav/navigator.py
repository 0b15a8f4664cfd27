"""Places pulses on legs."""

import numpy as np

from onboard.config.leg import Leg, Stretch
from onboard.config.settings import Config


class Navigator:
    """A straight track that starts at east = north = 0 and runs north."""

    def __init__(self, config: Config) -> None:
        self._leg = Leg(height_m=config.platform.height_m, speed_m_s=config.platform.speed_m_s)
        self._step_m = config.platform.speed_m_s / config.radar.prf_hz

    def place(self, first: int, count: int) -> list[Stretch]:
        """The stretches among `count` pulses. Pulses on no leg are in none of them."""
        along_m = np.arange(first, first + count) * self._step_m
        step_m = np.full(count, self._step_m)
        return [Stretch(leg=self._leg, first=first, along_m=along_m, step_m=step_m)]
