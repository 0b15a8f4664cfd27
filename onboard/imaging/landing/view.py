"""The triangle of two antennas and a point of the ground.

A place in the plane across the track is a complex number: outward from the leg toward the look
side, plus j times up from the level ground. Phases are in cycles, and zero on the level ground.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from onboard.config.modes.landing import LandingConfig

LEAST_COMMON_BAND = 0.25  # the share of the band that both antennas must see of level ground


def baseline_m(config: LandingConfig, roll_rad: ArrayLike = 0.0) -> NDArray:
    """From antenna 0 to antenna 1. A positive roll lowers the right wing."""
    tilt_rad = np.radians(config.interferometer.tilt_deg) - config.radar.side * np.asarray(roll_rad)
    return config.interferometer.baseline_m * np.exp(1j * tilt_rad)


@dataclass(frozen=True)
class View:
    """How the pixels of a straightened image were seen. The arrays broadcast to [line, range]."""

    wavelength_m: float
    height_m: float  # of the leg
    range_m: NDArray  # from the leg to the level ground
    antenna_m: NDArray  # antenna 0, which transmits
    baseline_m: NDArray

    @cached_property
    def level_m(self) -> NDArray:
        """The place of each pixel, if the ground is level."""
        return np.sqrt(np.maximum(self.range_m**2 - self.height_m**2, 1e-6))

    @cached_property
    def sight_m(self) -> NDArray:
        return self.level_m - self.antenna_m

    def distance_m(self, share: float) -> NDArray:
        """To the level ground, from this share of the way along the baseline."""
        return abs(self.sight_m - share * self.baseline_m)

    @cached_property
    def level_cycles(self) -> NDArray:
        """The fringes of the level ground itself."""
        return (self.distance_m(1) - self.distance_m(0)) / self.wavelength_m

    @property
    def cycle_m(self) -> NDArray:
        """The rise that adds one cycle. It is negative where a rise takes one away."""
        across_m = (self.baseline_m * self.sight_m.conj()).imag / abs(self.sight_m)
        return -self.wavelength_m * self.sight_m.real / across_m

    def shift_k(self, share: float) -> NDArray:
        """Cycles a metre by which straightening moves the range spectrum of a phase centre."""
        sight_m = self.sight_m - share * self.baseline_m
        stretch = sight_m.real / abs(sight_m) * self.range_m / self.level_m
        return 2 * (stretch - 1) / self.wavelength_m

    @property
    def fringe_k(self) -> NDArray:
        """Cycles a metre by which the channels' range spectra of level ground lie apart."""
        return abs(self.shift_k(1) - self.shift_k(0)) / 2

    def place_m(self, cycles: ArrayLike) -> NDArray:
        """Where the ground is that has this whole phase."""
        length_m, first_m = abs(self.baseline_m), self.distance_m(0)
        second_m = self.distance_m(1) + np.asarray(cycles) * self.wavelength_m
        cosine = (first_m**2 + length_m**2 - second_m**2) / (2 * first_m * length_m)
        cosine = np.clip(cosine, -1, 1)
        sine = np.copysign(np.sqrt(1 - cosine**2), (self.sight_m / self.baseline_m).imag)
        return self.antenna_m + first_m * (cosine + 1j * sine) * self.baseline_m / length_m

    def cycles_at(self, up_m: ArrayLike) -> NDArray:
        """The whole phase of ground at this height."""
        down_m = self.antenna_m.imag - np.asarray(up_m)
        sight_m = np.sqrt(np.maximum(self.distance_m(0) ** 2 - down_m**2, 0)) - 1j * down_m
        return (abs(sight_m - self.baseline_m) - self.distance_m(1)) / self.wavelength_m
