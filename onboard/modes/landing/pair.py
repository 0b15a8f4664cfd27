"""An interferometric pair of SLC images, and the geometry that links their phase to height.

A place in the plane across the track is a complex number: outward from the leg toward the look
side, plus j times up from the level ground. Phases are in cycles, and the flat-earth phase is taken
out of them, so they are zero on the level ground. Only antenna 0 transmits, so one cycle is one
wavelength of difference in range.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from onboard.geometry.leg import Leg
from onboard.modes.landing.config import LandingConfig

if TYPE_CHECKING:  # so that processes which do not focus need not load Numba
    from onboard.modes.landing.track import Track

LEAST_COMMON_BAND = 0.25  # the share of the band that both antennas must see of level ground
# The multilook window's standard deviations, in ground cells: along the track and in slant range.
PHASE_WINDOW = np.array([0.25, 0.2])


def baseline_m(config: LandingConfig) -> NDArray:
    """The baseline from antenna 0 to antenna 1, with the wings level."""
    tilt_rad = np.radians(config.interferometer.tilt_deg)
    return config.interferometer.baseline_m * np.exp(1j * tilt_rad)


@dataclass(frozen=True)
class ViewingGeometry:
    """The triangle of the two antennas and each pixel. Arrays broadcast to [line, range]."""

    wavelength_m: float
    height_m: float  # of the leg
    range_m: NDArray  # from antenna 0
    antenna_m: NDArray  # antenna 0, which transmits
    baseline_m: NDArray
    # Along the leg from antenna 0: each pixel on the level ground, and antenna 1.
    ahead_m: NDArray | float = 0.0
    baseline_ahead_m: NDArray | float = 0.0
    drift: NDArray | complex = 0j  # of antenna 0 across the track, for each metre along it

    @cached_property
    def sight_m(self) -> NDArray:
        """The line of sight from antenna 0 to each pixel on the level ground."""
        up_m = self.antenna_m.imag
        return np.sqrt(np.maximum(self.range_m**2 - up_m**2 - self.ahead_m**2, 1e-6)) - 1j * up_m

    @cached_property
    def level_m(self) -> NDArray:
        """The ground range of each pixel, if the ground is level."""
        return (self.antenna_m + self.sight_m).real

    @cached_property
    def distances_m(self) -> tuple[NDArray, NDArray]:
        """The ranges to the level ground from antenna 0 and from antenna 1."""
        second_m, ahead_m = self.sight_m - self.baseline_m, self.ahead_m - self.baseline_ahead_m
        first_m2 = self.sight_m.real**2 + self.sight_m.imag**2 + self.ahead_m**2
        return np.sqrt(first_m2), np.sqrt(second_m.real**2 + second_m.imag**2 + ahead_m**2)

    @cached_property
    def flat_earth_cycles(self) -> NDArray:
        """The interferometric phase of the level ground itself."""
        return (self.distances_m[1] - self.distances_m[0]) / self.wavelength_m

    @cached_property
    def ambiguity_height_m(self) -> NDArray:
        """The height of ambiguity: the rise that adds one cycle, or takes one away if negative."""
        across_m = (self.baseline_m * self.sight_m.conj()).imag / self.distances_m[0]
        return -self.wavelength_m * self.sight_m.real / across_m

    def height_variance_m2(
        self, coherence: NDArray, looks_per_m2: NDArray, cell_m: float
    ) -> NDArray:
        """The variance of a cell's height, given the independent looks in a m² of slant plane.

        The phase of N looks at coherence γ has the Cramér-Rao variance (1 − γ²) / (2Nγ²). See
        Rodriguez and Martin, "Theory and design of interferometric synthetic aperture radars".
        """
        along, across = 4 * np.pi * PHASE_WINDOW**2  # the window borrows from the next cells
        slant = np.sqrt((self.sight_m.real / self.range_m) ** 2 + across)
        looks = looks_per_m2 * cell_m**2 * np.sqrt(1 + along) * slant
        per_rad_m = self.ambiguity_height_m / (2 * np.pi)
        return per_rad_m**2 * (1 - coherence**2) / (2 * looks * coherence**2)

    @property
    def spectral_shift_k(self) -> NDArray:
        """How far apart the channels' range spectra of level ground lie, in cycles a metre."""
        first, second = (m.real / abs(m) for m in (self.sight_m, self.sight_m - self.baseline_m))
        return abs(second / first - 1) / self.wavelength_m

    def place_m(self, cycles: ArrayLike) -> NDArray:
        """The place of the ground that has this absolute phase, by the exact triangle."""
        length_m, first_m = abs(self.baseline_m), self.distances_m[0]
        second_m = self.distances_m[1] + np.asarray(cycles) * self.wavelength_m
        side, ahead_m = (self.sight_m / self.baseline_m).imag, self.ahead_m
        for _ in range(3 if np.any(self.drift) else 1):
            across_m = np.sqrt(np.maximum(first_m**2 - ahead_m**2, 1e-6))
            other_m2 = second_m**2 - (ahead_m - self.baseline_ahead_m) ** 2
            cosine = (across_m**2 + length_m**2 - other_m2) / (2 * across_m * length_m)
            cosine = np.clip(cosine, -1, 1)
            rotation = cosine + 1j * np.copysign(np.sqrt(1 - cosine**2), side)
            place_m = self.antenna_m + across_m * rotation * (self.baseline_m / length_m)
            ahead_m = self.ahead_of_m(place_m)
        return place_m

    def ahead_of_m(self, place_m: NDArray) -> NDArray:
        """How far ahead of antenna 0 ground at this place lies, as it has its pixel's Doppler."""
        return self.ahead_m - (np.conj(self.drift) * (place_m - self.level_m)).real

    def cycles_at(self, up_m: ArrayLike) -> NDArray:
        """The absolute phase of ground at this height."""
        raised = replace(self, antenna_m=self.antenna_m - 1j * np.asarray(up_m))
        return raised.flat_earth_cycles - self.flat_earth_cycles


@dataclass(frozen=True)
class Pair:
    """The SLC images of both channels, calibrated, registered on level ground and with no taper.

    Each is at baseband in range. Arrays are [line, range] unless they say otherwise.
    """

    images: NDArray  # [channel, line, range]
    leg: Leg
    first_line: int
    line_step_m: float  # of the antenna along the leg
    range_m: NDArray  # [range]
    poses: "Track"  # [line]
    ahead_m: NDArray  # as in `ViewingGeometry`
    drift: NDArray  # [line], likewise
    sweep: NDArray  # the step between lines on the ground, over `line_step_m`
    flat_earth_cycles: NDArray
    refusal: NDArray  # a `Reason`, where a pixel could not be focused
    is_sure: NDArray  # [range]: whether the echoes have confirmed where the beam points
    alias_sine: float  # the angle between Doppler ambiguities

    def view(self, config: LandingConfig, lines: slice, columns: slice) -> ViewingGeometry:
        """The geometry of some pixels, from where the antennas really were."""
        out_m, _, up_m = self.poses.place_m[lines].T[..., None]
        aside_m, ahead_m, above_m = self.poses.baseline_m(config)[lines].T[..., None]
        return ViewingGeometry(
            wavelength_m=config.radar.wavelength_m,
            height_m=self.leg.height_m,
            range_m=self.range_m[columns],
            antenna_m=out_m + 1j * up_m,
            baseline_m=aside_m + 1j * above_m,
            ahead_m=self.ahead_m[lines, columns].astype(float),
            baseline_ahead_m=ahead_m,
            drift=self.drift[lines, None],
        )


class EchoPair(msgspec.Struct, frozen=True, kw_only=True):
    """From accumulate: `samples[channel, echo, range bin]`."""

    leg: Leg
    track: np.ndarray  # the rows of a `Track`
    closes: bool = False  # the last of its leg
