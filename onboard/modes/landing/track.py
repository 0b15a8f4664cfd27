"""Where the antennas were at each echo, and where their beam met the level ground.

Vectors are (outward, along, up) of a leg. A radar that looks left is mirrored, attitude and all, so
that the rest of the survey need not know the side.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter1d

from onboard.geometry.pointing import lever_arm_offsets_m
from onboard.modes.landing.config import LandingConfig

COLUMNS = 9


@dataclass(frozen=True)
class Track:
    """A table with a row for each echo, whose columns are the properties below."""

    rows: NDArray

    @property
    def place_m(self) -> NDArray:
        """The position of antenna 0. Up counts from the level ground."""
        return self.rows[:, :3]

    @property
    def along_m(self) -> NDArray:
        return self.rows[:, 1]

    @property
    def attitude_rad(self) -> NDArray:
        """Roll, pitch, and the yaw from the leg toward the look side."""
        return self.rows[:, 3:6]

    @property
    def step_m(self) -> NDArray:
        """The length of track that an echo stands for."""
        return self.rows[:, 6]

    @property
    def heard(self) -> NDArray:
        """The share of an echo's pulses that reached both channels."""
        return self.rows[:, 7]

    @property
    def doubtful(self) -> NDArray:
        """Above zero where the navigation was at fault."""
        return self.rows[:, 8]

    @cached_property
    def nose(self) -> NDArray:
        """The unit vector that is square to the beam's fan."""
        return lever_arm_offsets_m((1, 0, 0), self.attitude_rad)

    def baseline_m(self, config: LandingConfig) -> NDArray:
        """The vector from antenna 0 to antenna 1."""
        pair = config.interferometer
        arm_m = pair.baseline_m * np.exp(1j * np.radians(pair.tilt_deg))
        return lever_arm_offsets_m((0, arm_m.real, -arm_m.imag), self.attitude_rad)

    def turned(self, yaw_rad: float) -> "Track":
        """This track with the nose turned farther toward the look side."""
        return replace(self, rows=self.rows + yaw_rad * (np.arange(COLUMNS) == 5))

    def between(self, start_m: float, end_m: float) -> slice:
        """The rows that lie between these distances along the leg."""
        return slice(*np.searchsorted(self.along_m, [start_m, end_m]).tolist())

    def at(self, along_m: NDArray) -> "Track":
        """The track at these distances along the leg. Beyond its ends it goes straight on."""
        rows = np.column_stack([np.interp(along_m, self.along_m, part) for part in self.rows.T])
        rows[:, 1] = along_m
        return Track(rows)

    def steadied(self, rows: float) -> "Track":
        """This track with its attitude averaged by a Gaussian of so many rows."""
        steady = self.rows.copy()
        steady[:, 3:6] = gaussian_filter1d(self.attitude_rad, rows, axis=0, mode="nearest")
        return Track(steady)

    def sight_m(self, range_m: NDArray, off_sine: ArrayLike = 0.0) -> NDArray:
        """`[axis, row, range]`: from antenna 0 to where the beam's centre meets the level ground.

        With `off_sine`, it is to the ground that lies so far ahead of the fan.
        """
        # Only differences of range reach a phase, so single precision is enough.
        sight_m = np.empty((3, len(self.rows), len(range_m)), np.float32)
        sight_m[1] = off_sine
        _sight(self.nose, self.place_m[:, 2].copy(), range_m.astype(np.float32), sight_m)
        return sight_m

    def closing_m(self, range_m: NDArray, off_sine: ArrayLike = 0.0) -> NDArray:
        """`[row - 1, range]`: how much nearer the ground of `sight_m` comes from row to row."""
        sight_m, moves_m = self.sight_m(range_m, off_sine), np.diff(self.place_m, axis=0)
        return projected(sight_m[:, 1:] + sight_m[:, :-1], moves_m / 2) / range_m.astype(np.float32)


@njit(cache=True, nogil=True, fastmath={"contract", "nnan", "nsz"}, error_model="numpy")
def _sight(noses: NDArray, heights_m: NDArray, range_m: NDArray, sight_m: NDArray) -> None:
    """Fill `Track.sight_m`, whose second axis holds the sines off the fan until then."""
    for row in range(len(noses)):
        level = max(np.hypot(noses[row, 0], noses[row, 1]), 1e-6)
        out, along = np.float32(noses[row, 0] / level), np.float32(noses[row, 1] / level)
        height_m, tilt_m = np.float32(heights_m[row]), np.float32(noses[row, 2] * heights_m[row])
        for at in range(len(range_m)):
            ahead_m = (tilt_m + range_m[at] * sight_m[1, row, at]) / np.float32(level)
            aside_m2 = range_m[at] * range_m[at] - height_m * height_m - ahead_m * ahead_m
            aside_m = np.sqrt(max(aside_m2, np.float32(1e-6)))
            sight_m[0, row, at] = ahead_m * out + aside_m * along
            sight_m[1, row, at] = ahead_m * along - aside_m * out
            sight_m[2, row, at] = -height_m


def projected(sight_m: NDArray, vectors: NDArray) -> NDArray:
    """The scalar products of `sight_m[axis, row, range]` with `vectors[row, axis]`."""
    out, along, up = vectors.T[..., None].astype(np.float32)
    return sight_m[0] * out + sight_m[1] * along + sight_m[2] * up
