"""The echoes that each of the two antennas hears."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.modes.landing import LandingConfig
from onboard.simulation.echoes import Echoes
from onboard.simulation.flight import Flight, Poses
from onboard.simulation.lighting import LitStrips
from onboard.simulation.scene import Patches
from onboard.simulation.terrain.scatterers import NOISE_DB, Scatterers, baseline_m


def channel_echoes(config: LandingConfig, scatterers: Scatterers, channel: int) -> Echoes:
    """Antenna 0 transmits, so channel 1's phase centre is half way along the baseline."""
    table = config.simulation
    receiver = replace(table, noise_db=NOISE_DB, seed=2 * table.seed + channel)
    scene = _Channel(scatterers, channel, scatterers.strip_m, scatterers.ranges_m)
    flight = _Beside(config, channel / 2 * baseline_m(config))
    return Echoes(replace(config, simulation=receiver), flight, LitStrips(config, scene))


@dataclass
class _Channel:
    scatterers: Scatterers
    number: int
    strip_m: float
    ranges_m: tuple[float, float]

    def strip(self, index: int) -> Patches:
        return self.scatterers.strips(index)[self.number]


class _Beside(Flight):
    """The flight of a place that is outward, plus j times up, from antenna 0."""

    def __init__(self, config: LandingConfig, aside_m: complex) -> None:
        super().__init__(config)
        self._right_m, self._up_m = config.radar.side * aside_m.real, aside_m.imag

    def poses(self, time_s: NDArray) -> Poses:
        poses, up = super().poses(time_s), np.array([0.0, 0.0, 1.0])
        aside_m = self._right_m * np.cross(poses.forward, up) + self._up_m * up
        return poses._replace(position_m=poses.position_m + aside_m)
