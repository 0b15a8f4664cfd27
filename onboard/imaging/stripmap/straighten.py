"""Motion compensation by range: each pulse as it would have been from the leg's line.

This is exact for level ground at the centre of the beam. `sway` corrects the other angles.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.coordinates.leg import Leg
from onboard.imaging import lanes
from onboard.imaging.phasors import fill_phasors
from onboard.imaging.sizes import LANES
from onboard.imaging.spectra import interpolators
from onboard.imaging.stripmap.geometry import Geometry

_TAPS = 8
_FRACTIONS = 128  # of a bin
_MARGIN = 2 * LANES  # of zeros either side of a profile, for reads beyond its ends


class Straightener:
    def __init__(self, geometry: Geometry, leg: Leg) -> None:
        grid = geometry.grid
        range_m = np.maximum(grid.range_m, grid.step_m)
        closest_m = range_m * np.cos(geometry.beam.squint_rad)
        down_m = np.minimum(leg.height_m, closest_m)
        right_m = geometry.config.radar.side * np.sqrt(closest_m**2 - down_m**2)
        self._ground_m = np.array([range_m, right_m, down_m], np.float32)
        self._scales = np.float32(geometry.beam.k_carrier), np.float32(1 / grid.step_m)
        self._taps = interpolators(geometry.passband_k * grid.step_m, _TAPS, _FRACTIONS)
        self._shifts_m = np.zeros(grid.bins, np.float32)
        self._scratch = np.zeros((2, grid.bins + 2 * _MARGIN), np.complex64)

    def straighten(self, profiles: NDArray, offsets_m: NDArray) -> None:
        """In place, for `profiles[pulse, range bin]` taken at `offsets_m[pulse, (right, up)]`."""
        offsets_m = offsets_m.astype(np.float32)
        _straighten(
            profiles,
            offsets_m,
            self._ground_m,
            self._scales,
            self._taps,
            self._shifts_m,
            self._scratch,
        )


@njit(cache=True, nogil=True)
def _straighten(
    profiles: NDArray,
    offsets_m: NDArray,
    ground_m: NDArray,
    scales: tuple[np.float32, np.float32],
    taps: NDArray,
    shifts_m: NDArray,
    scratch: NDArray,
) -> None:
    k_carrier, bins_per_m = scales
    padded, turns = scratch[0], scratch[1]
    bins = profiles.shape[1]
    for pulse in range(len(profiles)):
        profile = profiles[pulse]
        _extra_range_m(ground_m, offsets_m[pulse, 0], offsets_m[pulse, 1], shifts_m)
        fill_phasors(shifts_m, k_carrier, turns)
        for start in range(0, bins, LANES):
            lanes.store(padded, _MARGIN + start, lanes.load(profile, start))
        for start in range(0, bins, LANES):
            # Over eight bins the envelope's shift changes by far less than a cell.
            shift = shifts_m[start + LANES // 2] * bins_per_m
            whole = np.floor(shift)
            fraction = int((shift - whole) * _FRACTIONS + 0.5)
            source = _MARGIN + start + int(whole) - (_TAPS // 2 - 1)
            source = min(max(source, 0), _MARGIN + bins)
            total = lanes.zeros()
            for tap in range(_TAPS):
                total = total + lanes.load(padded, source + tap) * taps[fraction, tap]
            lanes.store(profile, start, total * lanes.load(turns, start))


@njit(cache=True, nogil=True, error_model="numpy")
def _extra_range_m(ground_m: NDArray, right_m: float, up_m: float, out: NDArray) -> None:
    """How much farther the ground of each bin lay, in a form that keeps float32 precise."""
    range_m, ground_right_m, down_m = ground_m[0], ground_m[1], ground_m[2]
    for index in range(len(out)):
        across = right_m * (right_m - ground_right_m[index] - ground_right_m[index])
        squares = across + up_m * (up_m + down_m[index] + down_m[index])
        own_m = range_m[index]
        out[index] = squares / (own_m + np.sqrt(abs(own_m * own_m + squares)))
