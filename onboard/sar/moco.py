"""Motion compensation (MoCo): makes the echoes as they would have been from the leg's line.

MoCo by range shifts each pulse's envelope and phase by the change of the distance to the ground in
each bin. That is exact for the modelled ground at the centre of the beam.

MoCo by angle corrects the rest of the beam. A step across the track shortens the distance by the
sideways part of the line of sight, which is less at the beam's edge than at its centre. A step up
is the same at every angle. Short, overlapped FFTs along the track sort the lines by angle while the
step hardly changes. See Prats, Reigber and Mallorqui, "Topography-Dependent Motion Compensation for
Repeat-Pass Interferometric SAR Systems", for this use of subapertures.

Over relief, MoCo by range takes the mean depth of the ground across the beam, which changes slowly
along the track. `relief_moco` then gives each angle its own ground.
"""

from itertools import pairwise

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.dsp import fft, lanes
from onboard.dsp.lanes import cosine_and_sine, fill_phasors
from onboard.dsp.sizes import LANES
from onboard.dsp.spectra import interpolators
from onboard.geometry.ground import GroundModel, ground_range_m
from onboard.sar.beam import Beam
from onboard.sar.sampling import Sampling

# By range.
_TAPS = 8
_FRACTIONS = 128  # of a bin
_MARGIN = 2 * LANES  # of zeros either side of a profile, for reads beyond its ends
_MEAN_ANGLES = 9

# By angle.
LONGEST = 1024  # lines in a transform
LEAST_SIDEWAYS = 0.25  # nearer to nadir the correction changes faster than any window can follow
NEGLIGIBLE_CYCLES = 0.02  # a smaller phase leaves the focus alone
_CYCLES_PER_HOP = 0.12  # at the beam's edge, where blending two windows then loses 0.4 dB
SLOPE_LINES = 16


def mean_sight_m(
    ground: GroundModel, beam: Beam, side: int, range_m: NDArray, along_m: NDArray
) -> NDArray:
    """`[along, (range, right, down), bin]` along the beam's centre, to its ground's mean depth."""
    rear_rad, front_rad = beam.edges_rad
    angles_rad = np.linspace(rear_rad, front_rad, _MEAN_ANGLES)[:, None, None]
    ahead_m, closest_m = range_m * np.sin(angles_rad), range_m * np.cos(angles_rad)
    down_m = ground.depth_m(closest_m, along_m[:, None] + ahead_m).mean(axis=0)
    right_m = side * ground_range_m(range_m * np.cos(beam.squint_rad), down_m)
    return np.stack(np.broadcast_arrays(range_m, right_m, down_m), axis=1).astype(np.float32)


class RangeMoco:
    """MoCo by range, for the pulses or lines of one leg."""

    def __init__(self, sampling: Sampling, ground: GroundModel) -> None:
        grid = sampling.grid
        self._ground, self._beam, self._side = (
            ground,
            sampling.beam,
            sampling.pointing(sampling.beam).side,
        )
        self._range_m = range_m = np.maximum(grid.range_m, grid.step_m)
        level = GroundModel(ground.height_m)
        _, right_m, down_m = level.line_of_sight_m(range_m, sampling.pointing(sampling.beam))
        self._ground_m = np.array([range_m, right_m, down_m], np.float32)
        self._between: tuple[int, NDArray] | None = None  # a section, and its and the next's sights
        self._scales = np.float32(sampling.beam.k_carrier), np.float32(1 / grid.step_m)
        self._taps = interpolators(sampling.passband_k * grid.step_m, _TAPS, _FRACTIONS)
        self._shifts_m = np.zeros(grid.bins, np.float32)
        self._scratch = np.zeros((2, grid.bins + 2 * _MARGIN), np.complex64)

    def correct(self, profiles: NDArray, offsets_m: NDArray, along_m: NDArray) -> None:
        """Correct `profiles[pulse, bin]` in place, taken at `offsets_m[pulse, (right, up)]`.

        Columns beyond the range bins are left alone.
        """
        offsets_m = offsets_m.astype(np.float32)
        tools = self._scales, self._taps, self._shifts_m, self._scratch
        if not (relief := self._ground.relief):
            _correct_by_range(profiles, offsets_m, self._ground_m, *tools)
            return
        sections, shares = np.divmod(along_m / relief.step_m, 1)
        starts = np.flatnonzero(np.diff(sections, prepend=np.inf)).tolist()
        for start, stop in pairwise([*starts, len(profiles)]):
            section, part = int(sections[start]), slice(start, stop)
            if not self._between or self._between[0] != section:
                ends_m = np.array([section, section + 1]) * relief.step_m
                sights_m = mean_sight_m(self._ground, self._beam, self._side, self._range_m, ends_m)
                self._between = section, sights_m
            _correct_between(
                profiles[part], offsets_m[part], self._between[1], shares[part], *tools
            )

    def rephase(self, lines: NDArray, offsets_m: NDArray, out: NDArray) -> None:
        """The phase of `correct` alone, for offsets far smaller than a cell over level ground."""
        range_m, right_m, down_m = self._ground_m
        cycles_per_m = self._scales[0] * np.array([-right_m, down_m]) / range_m
        _rephase(lines, offsets_m.astype(np.float32), cycles_per_m, out)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _rephase(lines: NDArray, offsets_m: NDArray, cycles_per_m: NDArray, out: NDArray) -> None:
    by_right, by_up = cycles_per_m[0], cycles_per_m[1]
    for line in range(len(lines)):
        source, target, (right_m, up_m) = lines[line], out[line], offsets_m[line]
        for index in range(len(source)):
            cosine, sine = cosine_and_sine(right_m * by_right[index] + up_m * by_up[index])
            real, imaginary = source[index].real, source[index].imag
            target[index] = complex(
                real * cosine - imaginary * sine, real * sine + imaginary * cosine
            )


@njit(cache=True, nogil=True)
def _correct_between(
    profiles: NDArray,
    offsets_m: NDArray,
    sights_m: NDArray,
    shares: NDArray,
    scales: tuple[np.float32, np.float32],
    taps: NDArray,
    shifts_m: NDArray,
    scratch: NDArray,
) -> None:
    """Each pulse's ground lies its share of the way from `sights_m[0]` to `sights_m[1]`."""
    ground_m = sights_m[0].copy()
    for pulse in range(len(profiles)):
        share, one = np.float32(shares[pulse]), slice(pulse, pulse + 1)
        for axis in range(1, 3):
            before, after = sights_m[0, axis], sights_m[1, axis]
            for index in range(len(before)):
                ground_m[axis, index] = before[index] + share * (after[index] - before[index])
        _correct_by_range(profiles[one], offsets_m[one], ground_m, scales, taps, shifts_m, scratch)


@njit(cache=True, nogil=True)
def _correct_by_range(
    profiles: NDArray,
    offsets_m: NDArray,
    ground_m: NDArray,
    scales: tuple[np.float32, np.float32],
    taps: NDArray,
    shifts_m: NDArray,
    scratch: NDArray,
) -> None:
    k_carrier, bins_per_m = scales
    padded, phasors = scratch[0], scratch[1]
    bins = len(shifts_m)
    for pulse in range(len(profiles)):
        profile = profiles[pulse]
        _extra_range_m(ground_m, offsets_m[pulse, 0], offsets_m[pulse, 1], shifts_m)
        fill_phasors(shifts_m, k_carrier, phasors)
        for start in range(0, bins, LANES):
            lanes.store(padded, _MARGIN + start, lanes.load(profile, start))
        for start in range(0, bins, LANES):
            # Over eight bins the envelope's shift changes by far less than a cell.
            shift = shifts_m[start + LANES // 2] * bins_per_m
            whole = np.floor(shift)
            fraction = np.uintp((shift - whole) * np.float32(_FRACTIONS) + np.float32(0.5))
            source = _MARGIN + start + int(whole) - (_TAPS // 2 - 1)
            source = min(max(source, 0), _MARGIN + bins)
            total = lanes.zeros()
            for tap in range(_TAPS):
                total = total + lanes.load(padded, source + tap) * taps[fraction, tap]
            lanes.store(profile, start, total * lanes.load(phasors, start))


@njit(cache=True, nogil=True, error_model="numpy")
def _extra_range_m(ground_m: NDArray, right_m: float, up_m: float, out: NDArray) -> None:
    """How much farther the ground of each bin lay, in a form that keeps float32 precise."""
    range_m, ground_right_m, down_m = ground_m[0], ground_m[1], ground_m[2]
    for index in range(len(out)):
        across = right_m * (right_m - ground_right_m[index] - ground_right_m[index])
        squares = across + up_m * (up_m + down_m[index] + down_m[index])
        own_m = range_m[index]
        out[index] = squares / (own_m + np.sqrt(abs(own_m * own_m + squares)))


class AngleMoco:
    """MoCo by angle, for blocks of lines that have had MoCo by range on level ground."""

    def __init__(self, sampling: Sampling, ground: GroundModel, negligible_cycles: float) -> None:
        beam, grid = sampling.beam, sampling.grid
        kx = sampling.doppler_kx(LONGEST)
        self._cosines = np.cos(beam.angle_rad(np.array(beam.k_carrier), kx)).astype(np.float32)
        range_m = np.maximum(grid.range_m, grid.step_m)
        self._downward = (ground.depth_m(range_m) / range_m).astype(np.float32)
        self._centre = np.float32(np.cos(beam.squint_rad))
        self._k = np.float32(-sampling.pointing(beam).side * beam.k_carrier)

        # For a step of a metre, at each lane's first bin: the largest phase, and the longest delay.
        angles_rad = beam.angles_rad(32)[:, None]
        sideways = _sideways.py_func(np.cos(angles_rad), self._downward[::LANES])
        cycles = beam.k_carrier * (
            sideways - _sideways.py_func(self._centre, self._downward[::LANES])
        )
        delays_m = np.diff(sideways, axis=0) / np.diff(np.sin(angles_rad), axis=0)
        self._cycles = abs(cycles).max(axis=0)
        self._delay_lines = abs(delays_m).max(axis=0) / sampling.line_step_m

        self._negligible = negligible_cycles
        self._scratch = fft.aligned_zeros(3, LONGEST * LANES)
        self._strips = fft.aligned_zeros(2, 0)

    def correct(self, block: NDArray, right_m: NDArray) -> None:
        """Correct contiguous `block[line, bin]` in place, taken `right_m[line]` off the leg."""
        self._strips = strips_for(block, self._strips)
        slope = np.percentile(abs(right_m[SLOPE_LINES:] - right_m[:-SLOPE_LINES]), 90)
        farthest_m = abs(right_m).max()
        hops, lengths = window_plans(
            self._cycles * slope / SLOPE_LINES, self._delay_lines * farthest_m
        ).T
        needs_it = self._cycles * farthest_m >= self._negligible
        sights = self._cosines, self._centre, self._downward
        step_cycles = (self._k * right_m).astype(np.float32)
        for length in np.unique(lengths).tolist():
            chosen, plan = hops * (needs_it & (lengths == length)), fft.plan(length)
            _correct_by_angle(block, chosen, plan, sights, step_cycles, self._strips, self._scratch)


def strips_for(block: NDArray, strips: NDArray) -> NDArray:
    """Room for one lane of the block before and after its correction: `strips`, if they have it."""
    room = (len(block) + 3 * LONGEST) * LANES
    return strips if strips.shape[1] >= room else fft.aligned_zeros(2, room)


def window_plans(cycles_per_line: NDArray, delay_lines: NDArray) -> NDArray:
    """`[lane, (hop, transform length)]` for a correction that changes and delays this much."""
    hops = _CYCLES_PER_HOP / (cycles_per_line + 1e-9)
    padding = 2 * delay_lines + 8
    # A transform costs the same however little of it the window fills.
    hops = np.maximum(hops, np.maximum(padding / 8, 4))
    least = 1.5 * np.minimum(hops, np.maximum(padding, 48)) + padding
    lengths = np.minimum(2 ** np.ceil(np.log2(least)), LONGEST)
    hops = np.clip((lengths - padding) // 2, lengths // 16, np.ceil(hops))
    return np.column_stack([hops, lengths]).astype(np.int64)


@njit(inline="always")
def _sideways(cosine: NDArray | np.float32, downward: NDArray) -> NDArray:
    """The part of a unit line of sight that lies level and across the track."""
    return np.sqrt(np.maximum(cosine**2 - downward**2, LEAST_SIDEWAYS**2))


@njit(cache=True, nogil=True)
def _correct_by_angle(
    block: NDArray,
    hops: NDArray,
    plan: fft.Plan,
    sights: tuple[NDArray, np.float32, NDArray],
    step_cycles: NDArray,
    strips: NDArray,
    scratch: NDArray,
) -> None:
    """Correct each lane that has `hops[lane]`. `step_cycles[line]` is the step in cycles."""
    cosines, centre, downward = sights
    lines, length = len(block), len(plan.places)
    shortfall = np.empty(length * LANES, np.float32)
    for lane in range(len(hops)):
        hop, column = hops[lane], lane * LANES
        if not hop:
            continue
        for index in range(length * LANES):
            cosine, down = (
                cosines[index // LANES * (LONGEST // length)],
                downward[column + index % LANES],
            )
            shortfall[index] = _sideways(cosine, down) - _sideways(centre, down)
        take_lane(block, column, length, strips)
        for middle in range(0, lines + hop, hop):
            fill_phasors(shortfall, step_cycles[min(middle, lines - 1)], scratch[2])
            add_filtered(strips, middle, hop, plan, scratch)
        put_lane(strips, block, column)


@njit(cache=True, nogil=True)
def take_lane(block: NDArray, column: int, margin: int, strips: NDArray) -> None:
    """Copy a lane into `strips[0]`, split, between margins of zeros, and clear `strips[1]`."""
    (lines, width), flat, before, after = block.shape, block.reshape(-1), strips[0], strips[1]
    for row in range(-margin, lines + 2 * margin):
        values = lanes.load(flat, row * width + column) if 0 <= row < lines else lanes.zeros()
        lanes.store(before, (LONGEST + row) * LANES, lanes.split(values))
        lanes.store(after, (LONGEST + row) * LANES, lanes.zeros())


@njit(cache=True, nogil=True)
def put_lane(strips: NDArray, block: NDArray, column: int) -> None:
    """Copy the corrected lane in `strips[1]` back."""
    (lines, width), flat, after = block.shape, block.reshape(-1), strips[1]
    for row in range(lines):
        values = lanes.load_split(after, (LONGEST + row) * LANES)
        lanes.store(flat, row * width + column, lanes.interleaved(values))


@njit(cache=True, nogil=True)
def add_filtered(strips: NDArray, middle: int, hop: int, plan: fft.Plan, scratch: NDArray) -> None:
    """Add the triangular window around line `middle`, times the spectrum in `scratch[2]`.

    The plan's length is a power of 2, so its samples go in order.
    """
    before, after, window, spectrum = strips[0], strips[1], scratch[0], scratch[1]
    factors, length = scratch[2], len(plan.places)
    centre, first = length // 2 * LANES, (LONGEST + middle - length // 2) * LANES
    weight = slope = np.float32(1 / (hop * length))
    for at in range(0, centre - (hop - 1) * LANES, LANES):
        lanes.store(window, at, lanes.zeros())
        lanes.store(window, 2 * centre - LANES - at, lanes.zeros())
    for away in range((hop - 1) * LANES, -1, -LANES):
        for at in (centre - away, centre + away):
            lanes.store(window, at, lanes.load_split(before, first + at) * weight)
        weight += slope
    fft.forward(window, plan)
    for row in range(length):
        factor = lanes.split(lanes.load(factors, row * LANES))
        lanes.store(spectrum, row * LANES, lanes.load_split(window, plan.places[row]) * factor)
    fft.forward(spectrum, plan)
    for line in range(length):
        at, added = first + line * LANES, lanes.load_split(spectrum, plan.inverse_places[line])
        lanes.store(after, at, lanes.load_split(after, at) + added)
