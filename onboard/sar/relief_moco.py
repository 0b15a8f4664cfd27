"""MoCo by angle over relief, where each angle of the beam sees ground of its own height.

A step up then differs with the angle, and the correction changes along the track with
the ground as well as with the step. It uses the windows of `moco.AngleMoco`, and a table of lines
of sight at a few angles from each of the ground's cross-sections.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.dsp import fft
from onboard.dsp.lanes import fill_phasors
from onboard.dsp.sizes import LANES
from onboard.geometry.ground import GroundModel
from onboard.sar import moco
from onboard.sar.beam import Beam
from onboard.sar.moco import LONGEST, SLOPE_LINES, add_filtered, put_lane, take_lane
from onboard.sar.sampling import Sampling

_ANGLES = 33


class ReliefMoco:
    """For blocks of lines that have had MoCo by range, with the mean ground across `held`."""

    def __init__(
        self, sampling: Sampling, held: Beam, ground: GroundModel, negligible_cycles: float
    ) -> None:
        assert ground.relief
        self._sampling, self._held, self._ground = sampling, held, ground
        self._section_m, self._negligible = ground.relief.step_m, negligible_cycles
        beam, grid = sampling.beam, sampling.grid
        self._range_m = np.maximum(grid.range_m, grid.step_m)
        rear, front = np.sin(beam.edges_rad)
        self._sines = np.linspace(rear, front, _ANGLES)
        sines = np.sin(beam.angle_rad(np.array(beam.k_carrier), sampling.doppler_kx(LONGEST)))
        self._angles = np.interp(sines, self._sines, np.arange(_ANGLES))  # of each Doppler row
        self._scratch = fft.aligned_zeros(3, LONGEST * LANES)
        self._strips = fft.aligned_zeros(2, 0)

    def correct(self, block: NDArray, first_line: int, offsets_m: NDArray) -> None:
        """Correct contiguous `block[line, bin]`, taken at `offsets_m[line, (right, up)]`."""
        self._strips = moco.strips_for(block, self._strips)
        places = (first_line + np.arange(len(block))) * self._sampling.line_step_m / self._section_m
        sections = np.arange(np.floor(places[0]), np.floor(places[-1]) + 2)
        track = np.column_stack([places - sections[0], offsets_m])
        k_carrier = np.float32(self._sampling.beam.k_carrier)
        for column in range(0, len(self._range_m), LANES):
            range_m = self._range_m[column : column + LANES]
            sights = self._sights(range_m, sections * self._section_m)
            if windows := self._windows(sights, range_m, track):
                (hop, plan), tools = windows, (self._angles, k_carrier, self._strips, self._scratch)
                _correct_lane(block, column, hop, plan, sights, range_m, track, *tools)

    def _sights(self, range_m: NDArray, along_m: NDArray) -> NDArray:
        """Unit `[section, (right, down), angle, bin]`. A last angle is that of MoCo by range."""
        side, sines = self._sampling.pointing(self._held).side, self._sines[:, None]
        squared_cosines = np.append(1 - sines**2, np.cos(self._held.squint_rad) ** 2)[:, None]
        closest_m, ahead_m = range_m * np.sqrt(1 - sines**2), range_m * sines
        own_m = self._ground.depth_m(closest_m, along_m[:, None, None] + ahead_m)
        mean_m = moco.mean_sight_m(self._ground, self._held, side, range_m, along_m)[:, 2:]
        down = np.concatenate([own_m, mean_m], axis=1) / range_m
        right = side * np.sqrt(np.maximum(squared_cosines - down**2, moco.LEAST_SIDEWAYS**2))
        return np.stack([right, down], axis=1)

    def _windows(
        self, sights: NDArray, range_m: NDArray, track: NDArray
    ) -> tuple[int, fft.Plan] | None:
        """The hop and the transform for a lane, or None if it needs no correction."""
        sampling = self._sampling
        extra_m = _surveyed_m(sights, range_m, track[::SLOPE_LINES].copy())
        cycles = sampling.beam.k_carrier * extra_m
        if len(cycles) < 2 or abs(cycles).max() < self._negligible:
            return None
        change = np.percentile(abs(np.diff(cycles, axis=0)).max(axis=1), 90) / SLOPE_LINES
        delay_m = abs(np.diff(extra_m, axis=1)).max() / (self._sines[1] - self._sines[0])
        hop, length = moco.window_plans(change, delay_m / sampling.line_step_m)[0].tolist()
        return hop, fft.plan(length)


@njit(cache=True, nogil=True, error_model="numpy")
def _extra_range_m(sights: NDArray, range_m: NDArray, place: NDArray, out: NDArray) -> None:
    """`out[angle, bin]` that MoCo by range left, to second order, from (section, right, up)."""
    section = int(place[0])
    share, right_m, up_m = place[0] - section, place[1], place[2]
    before, after = sights[section], sights[section + 1]
    for angle in range(_ANGLES + 1):
        for index in range(LANES):
            one_m = up_m * before[1, angle, index] - right_m * before[0, angle, index]
            other_m = up_m * after[1, angle, index] - right_m * after[0, angle, index]
            away_m = one_m + share * (other_m - one_m)
            out[angle, index] = away_m - away_m * away_m / (2 * range_m[index])
    for angle in range(_ANGLES + 1):
        for index in range(LANES):
            out[angle, index] -= out[_ANGLES, index]


@njit(cache=True, nogil=True)
def _surveyed_m(sights: NDArray, range_m: NDArray, track: NDArray) -> NDArray:
    """The extra range `[place, angle]` in the middle of a lane."""
    found_m, extra_m = np.empty((len(track), _ANGLES)), np.empty((_ANGLES + 1, LANES), np.float32)
    for row in range(len(track)):
        _extra_range_m(sights, range_m, track[row], extra_m)
        found_m[row] = extra_m[:_ANGLES, LANES // 2]
    return found_m


@njit(cache=True, nogil=True)
def _correct_lane(
    block: NDArray,
    column: int,
    hop: int,
    plan: fft.Plan,
    sights: NDArray,
    range_m: NDArray,
    track: NDArray,
    angles: NDArray,
    k_carrier: np.float32,
    strips: NDArray,
    scratch: NDArray,
) -> None:
    lines, length = len(block), len(plan.places)
    extra_m = np.empty((_ANGLES + 1, LANES), np.float32)
    rows_m = np.empty(length * LANES, np.float32)
    take_lane(block, column, length, strips)
    for middle in range(0, lines + hop, hop):
        _extra_range_m(sights, range_m, track[min(middle, lines - 1)], extra_m)
        for row in range(length):
            angle = angles[row * (LONGEST // length)]
            low = min(int(angle), _ANGLES - 2)
            share = np.float32(angle - low)
            for index in range(LANES):
                one_m, other_m = extra_m[low, index], extra_m[low + 1, index]
                rows_m[row * LANES + index] = one_m + share * (other_m - one_m)
        fill_phasors(rows_m, k_carrier, scratch[2])
        add_filtered(strips, middle, hop, plan, scratch)
    put_lane(strips, block, column)
