"""The interferogram of a pair: its multilooked phase and coherence, and how far to trust them.

It is sampled at posts, about three to a ground cell each way. `form_interferogram` makes it,
`trust` masks the posts that do not show one plain surface, and `calibrate` finds the phase and
delay between the receivers from the interferogram of level ground.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.ndimage import (
    binary_dilation,
    maximum_filter1d,
    median_filter,
    minimum_filter,
    uniform_filter,
)

from onboard.config.radar import SPEED_OF_LIGHT_M_S
from onboard.dsp import fft, lanes
from onboard.dsp.sizes import LANES, fft_length
from onboard.dsp.spectra import phasor
from onboard.errors import InputError
from onboard.modes.landing.config import LandingConfig
from onboard.modes.landing.ground import Reason
from onboard.modes.landing.pair import (
    LEAST_COMMON_BAND,
    PHASE_WINDOW,
    Pair,
    ViewingGeometry,
    baseline_m,
)
from onboard.modes.landing.plan import POSTS_PER_CELL

# Gaussian windows, in the units of PHASE_WINDOW.
_COHERENCE_WINDOW = np.array([0.45, 0.35])
_GUIDE_WINDOW = np.array([0.45, 0.25])
_ROLL_OFF = 0.1  # of the band: a hard edge would carry bright ground far into the shadows
_EDGE_EXPONENT = 4  # fitted to simulated ground
_LEAST_BIAS_CYCLES = 0.1  # of the coarse phase
_SHRINKAGE, _SKEW_CYCLES, _LEAK_DOUBT = 0.7, 45.0, 0.5  # fitted too, and good to that share
_TINY = np.float32(1e-30)

_DARKEST = 0.08  # of the ground's power; darker posts may hold only their neighbours' sidelobes
_DARKEST_RANGE, _BANK_COLUMNS = 0.02, 121  # of the brightest range among so many
_BRIGHTEST = 6.0  # speckle never reaches this, but a pole, a wall or a vehicle does
_MOST_INCOHERENT = 8.0  # times the usual power of what the channels do not share
_MIXED_COHERENCE = 0.96  # any higher, and what the channels do not share is harmless
_LEAST_LIT_COHERENCE = 0.5
_USUAL_COLUMNS = 31
_ODD_INCOHERENT, _ODD_SHADE = 2.2, 0.5  # times that of the posts around
_ODD_COHERENCE = 0.98
_SPECKLE_SIGMAS = 4.5
_AROUND_POSTS, _POOL_POSTS = 15, 9

_LEAST_POSTS = 10_000  # about 1000 cells
_LEAST_LEVEL_COHERENCE = 0.9  # the mean phasor's length, without the level's own phase
_LEVEL_STEP_M = 0.005
_MOST_LEVEL_M = 5.0


@dataclass(frozen=True)
class Interferogram:
    """The multilooked product of the two channels. Arrays are [row, column] of posts."""

    view: ViewingGeometry
    lines: NDArray  # [row]: the image line, numbered alike in every block
    along_m: NDArray  # [row]: of antenna 0
    nose: NDArray  # [row, (outward, along, up)]: square to the beam's fan
    cycles: NDArray  # the wrapped phase, less that of the flat earth
    coherence: NDArray
    power: NDArray
    looks_per_m2: NDArray  # of the slant plane
    coarse_cycles: NDArray  # the absolute phase from the envelopes' delay: noisy, never wrapped
    coarse_weight: NDArray  # the inverse of its variance
    unshared: NDArray  # the share of the band that the antennas do not have in common
    refusal: NDArray  # a `Reason`, where a post was not seen well enough by both antennas
    is_sure: NDArray  # [column]: whether the echoes have confirmed where the beam points

    @cached_property
    def valid(self) -> NDArray:
        return self.refusal == Reason.NONE

    @cached_property
    def feet_m(self) -> NDArray:
        """How far along the leg each post lies, if the ground is level."""
        return self.along_m[:, None] + self.view.ahead_m

    def coarse_bias(self, cycles: NDArray) -> NDArray:
        """The error of the coarse phase that no averaging removes, at about this absolute phase."""
        shrunk, skewed = _leaks(self.view, self.unshared)
        return np.hypot(_LEAST_BIAS_CYCLES, _LEAK_DOUBT * (shrunk * abs(cycles) + abs(skewed)))

    def posts_at(
        self, along_m: NDArray, outward_m: NDArray, up_m: NDArray
    ) -> tuple[tuple[NDArray, NDArray], NDArray]:
        """The row and column of the post that shows each place, and its range from there."""
        view, (rows, columns) = self.view, self.cycles.shape
        feet_m = np.maximum.accumulate(self.feet_m)
        # With each column lifted above the one before, one search serves them all.
        lift_m = np.ptp(feet_m) + 1
        halves_m = ((feet_m[1:] + feet_m[:-1]) / 2 + lift_m * np.arange(columns)).T.ravel()
        along_m = np.clip(along_m, feet_m.min(), feet_m.max())
        range_m = np.hypot(outward_m, view.height_m - up_m)
        for _ in range(3):
            column = np.rint(np.interp(range_m, view.range_m, np.arange(columns))).astype(np.intp)
            row = np.searchsorted(halves_m, along_m + lift_m * column) - (rows - 1) * column
            across_m = abs(outward_m + 1j * up_m - view.antenna_m[row, 0])
            range_m = np.hypot(across_m, along_m - self.along_m[row])
        return (row, column), range_m


def form_interferogram(pair: Pair, config: LandingConfig) -> Interferogram:
    """Filter both channels to their common band, multiply them and average the looks.

    Each antenna sees a slightly different band of the ground's spectrum, and what they do not share
    only decorrelates them: see Gatelli and others, "The wavenumber shift in SAR interferometry".
    The delay between the envelopes is measured too, as a coarse phase that resolves the ambiguity.
    """
    radar, cell_m = config.radar, config.landing.cell_m
    band_k = 2 * radar.bandwidth_hz / SPEED_OF_LIGHT_M_S
    (first, second), range_m = pair.images, pair.range_m
    steps_m = np.array([pair.line_step_m, range_m[1] - range_m[0]])
    row_stride, column_stride = np.maximum(np.rint(cell_m / POSTS_PER_CELL / steps_m), 1)
    rows = slice(-pair.first_line % int(row_stride), None, int(row_stride))
    columns = slice(0, None, int(column_stride))

    def mean(values: NDArray, window: NDArray, posts: bool = True) -> NDArray:
        along, across = window * cell_m / steps_m
        down, aside = (rows, columns) if posts else (slice(0, None, 1), slice(0, None, 1))
        return _smoothed(_smoothed(values, along, down).T, across, aside).T

    # A slope moves the common band, so the level ground's band only serves to find the slopes.
    level = pair.flat_earth_cycles
    band = _band(len(range_m), steps_m[1], band_k)
    first, second = _filtered(first, band), _filtered(second, band)
    one, other = _common_band(first, second, level, band)
    one *= np.conj(other, out=other)
    del other  # whole images set the survey's peak of memory, so none outlives its use
    guide = np.angle(mean(one, _GUIDE_WINDOW, posts=False)) / np.float32(2 * np.pi)
    del one
    guide[:, 1:] -= np.cumsum(np.rint(np.diff(guide, axis=1)), axis=1)
    one, other = _common_band(first, second, level + guide, band)
    del first, second

    product = one * other.conj()
    cycles = guide[rows, columns] + np.angle(mean(product, PHASE_WINDOW)) / (2 * np.pi)
    power = mean(abs(one) ** 2 + abs(other) ** 2, _COHERENCE_WINDOW) / 2 + _TINY
    coherence = np.clip(abs(mean(product, _COHERENCE_WINDOW)) / power, 1e-3, 0.9999)
    del product, guide

    # How the phase differs between the lower and the upper part of the band is a delay.
    slopes = 2j * np.pi * np.fft.fftfreq(len(band), steps_m[1]) * (band != 0)
    both = (one + other) / 2
    rate = _filtered(both, slopes.astype(np.complex64))
    delay_m = mean((rate.conj() * (one - other)).real, PHASE_WINDOW)
    del one, other
    phase_rate = (both.conj() * rate).imag  # the part of a delay that the guide takes for phase
    taken = phase_rate * mean(phase_rate, _GUIDE_WINDOW, posts=False)
    taken /= mean(abs(both) ** 2, _GUIDE_WINDOW, posts=False) + _TINY
    steepness = np.maximum(mean(abs(rate) ** 2 - taken, PHASE_WINDOW), _TINY)
    delay_m /= steepness
    del both, rate, phase_rate, taken

    view = pair.view(config, rows, columns)
    carrier_k = 2 / radar.wavelength_m
    common_k = np.maximum(band_k - view.spectral_shift_k, 1e-3 * band_k)
    looks_per_m2 = common_k * carrier_k * np.radians(config.beam_deg)
    looks = looks_per_m2 * steps_m.prod() * row_stride * column_stride
    # The narrower the common band, the more of the noise lies at its edges, which tell the delay.
    looks *= (common_k / band_k) ** _EDGE_EXPONENT
    refusal = np.where(common_k > LEAST_COMMON_BAND * band_k, Reason.NONE, Reason.WEAK)
    refusal = np.where(pair.refusal[rows, columns], pair.refusal[rows, columns], refusal)
    unshared = np.minimum(1 - common_k / band_k, 1 - LEAST_COMMON_BAND)
    shrunk, skewed = _leaks(view, unshared)
    looks *= (1 - shrunk) ** 2
    lines = pair.first_line + np.arange(len(level))[rows]
    return Interferogram(
        view=view,
        lines=lines,
        along_m=lines * pair.line_step_m,
        nose=pair.poses.nose[rows],
        cycles=cycles - np.rint(cycles),
        coherence=coherence,
        power=power,
        looks_per_m2=looks_per_m2 / pair.sweep[rows, columns],
        coarse_cycles=(carrier_k * delay_m - skewed) / (1 - shrunk),
        coarse_weight=looks * steepness / (power * (1 - coherence) * carrier_k**2),
        unshared=unshared,
        refusal=refusal,
        is_sure=pair.is_sure[columns],
    )


def _leaks(view: ViewingGeometry, unshared: NDArray) -> tuple[NDArray, NDArray]:
    """The share by which the coarse phase reads too little, and the cycles that are added to it.

    Some of the band that is not shared leaks through the filters. More does where the squint
    changes with range, which skews the band.
    """
    skew = view.range_m * np.gradient(view.ahead_m / view.range_m, view.range_m, axis=1)
    skewed = -np.sign(view.ambiguity_height_m) * _SKEW_CYCLES * skew**2 * unshared
    return _SHRINKAGE * unshared**2, skewed


def _smoothed(values: NDArray, sigma: float, rows: slice) -> NDArray:
    """Some `rows` of single-precision values, after a Gaussian average down the columns."""
    reach = int(3 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2, dtype=np.float32)
    reals = np.ascontiguousarray(values).view(np.float32)
    return _convolved(reals, taps / taps.sum(), rows.start, rows.step).view(values.dtype)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _convolved(values: NDArray, taps: NDArray, first: int, stride: int) -> NDArray:
    out = np.zeros((len(range(first, len(values), stride)), values.shape[1]), np.float32)
    for row in range(len(out)):
        top = first + row * stride - len(taps) // 2
        for source in range(max(top, 0), min(top + len(taps), len(values))):
            tap = taps[source - top]
            for column in range(values.shape[1]):
                out[row, column] += tap * values[source, column]
    return out


def _band(columns: int, step_m: float, band_k: float) -> NDArray:
    """The frequency response that passes the radar's band, with soft edges."""
    share = abs(np.fft.fftfreq(fft_length(columns + 16), step_m)) / band_k
    return (np.sin(np.pi / 2 * np.clip((0.5 - share) / _ROLL_OFF, 0, 1)) ** 2).astype(np.complex64)


def _common_band(
    first: NDArray, second: NDArray, cycles: NDArray, band: NDArray
) -> tuple[NDArray, NDArray]:
    """Both channels, already cut to the `band`, cut to what they share of it, less `cycles`."""
    half, plan = phasor(cycles / 2), fft.plan(len(band))
    one = _slid(first, half, band, plan)
    return one, _slid(second, np.conj(half, out=half), band, plan)


def _filtered(image: NDArray, response: NDArray) -> NDArray:
    return _slid(image, None, response, fft.plan(len(response)))


@njit(cache=True, nogil=True)
def _slid(image: NDArray, half: NDArray | None, response: NDArray, plan: fft.Plan) -> NDArray:
    """Each line filtered by `response`: less twice the phase of `half`, and then with it once."""
    (lines, columns), length = image.shape, len(response)
    out, scale = np.empty((lines, columns), np.complex64), np.float32(1 / length)
    strip, spare = np.empty(length * LANES, np.complex64), np.empty(length * LANES, np.complex64)
    for first in range(0, lines, LANES):
        count = min(LANES, lines - first)
        for line in range(first, first + count):
            for at in range(columns):
                value = image[line, at]
                if half is not None:
                    value *= (half[line, at] * half[line, at]).conjugate()
                out[line, at] = value
        fft.gather_rows(out, first, count, strip, plan.entries)
        fft.forward(strip, plan)
        for at in range(length):
            passed = lanes.load_split(strip, plan.places[at]) * response[at] * scale
            lanes.store(spare, plan.entries[at], passed)
        fft.forward(spare, plan)
        for pair in range(0, columns, 2):
            at = min(pair, columns - 2)
            one, other = plan.inverse_places[at], plan.inverse_places[at + 1]
            lanes.store_down(
                out, first, count, at, lanes.load_split(spare, one), lanes.load_split(spare, other)
            )
        if half is not None:
            for line in range(first, first + count):
                for at in range(columns):
                    out[line, at] *= half[line, at]
    return out


def trust(interferogram: Interferogram, min_coherence: float) -> tuple[NDArray, NDArray]:
    """Two masks of posts: those whose phase is trusted, and those with an echo of their own.

    No post is trusted in or beside shadow, water, layover and things that stand on the ground.
    """
    power, coherence = interferogram.power, interferogram.coherence
    valid = np.broadcast_to(interferogram.valid, power.shape)
    if not len(rows := np.flatnonzero(valid.any(axis=1))):
        return valid, valid
    ground_power = _typical_by_range(power[rows], 75)
    # Two heights in one pixel disagree by more than the noise, even where that is low.
    incoherent = power * (1 - coherence)
    mixed = (incoherent > _MOST_INCOHERENT * _typical_by_range(incoherent[rows], 50)) & (
        coherence < _MIXED_COHERENCE
    )
    lit = valid & (power > _DARKEST * ground_power)
    # Over a river along the track, the usual power is that of its banks' sidelobes.
    lit &= power > _DARKEST_RANGE * maximum_filter1d(ground_power, _BANK_COLUMNS)
    plain = lit & (power < _BRIGHTEST * ground_power) & (coherence >= min_coherence) & ~mixed
    # Smoothing leaves only a trace of a pole, a narrow pit or a small pool.
    usual = minimum_filter(plain, _AROUND_POSTS // 2)
    plain &= ~(_stands_out(incoherent, usual, _ODD_INCOHERENT) & (coherence < _ODD_COHERENCE))
    shade = np.minimum(power, ground_power)
    # At near range, a narrow pool along the track stands out from speckle only over its length.
    for each in shade, uniform_filter(shade, (_POOL_POSTS, 1)):
        plain &= ~_stands_out(each, usual, _ODD_SHADE)
    return ~binary_dilation(~plain), lit & (coherence >= _LEAST_LIT_COHERENCE)


def by_range(values: NDArray, percentile: float) -> NDArray:
    """A percentile of each column. A whole sort is several times as fast as NumPy's own."""
    ordered, rank = np.sort(values, axis=0), percentile / 100 * (len(values) - 1)
    below, above = ordered[floor(rank)], ordered[ceil(rank)]
    return below + rank % 1 * (above - below)


def _typical_by_range(values: NDArray, percentile: float) -> NDArray:
    """A percentile for each range. A median over ranges sees past a wall along the track."""
    return median_filter(by_range(values, percentile), _USUAL_COLUMNS, mode="mirror")


def _stands_out(powers: NDArray, usual: NDArray, factor: float) -> NDArray:
    """Whether each post differs from those around by this factor, and by more than speckle.

    Only the `usual` posts tell the speckle, since a building's shadow would pass for it.
    """
    around = np.maximum(uniform_filter(powers, _AROUND_POSTS, float), np.finfo(np.float32).tiny)
    roots = np.cbrt(powers / around)  # which makes averaged speckle nearly normal
    # Near ranges have fewer looks, and so rougher speckle.
    counts = usual.sum(axis=0)
    ranks = np.outer([0.16, 0.5, 0.84], counts).astype(int)
    spread = np.take_along_axis(np.sort(np.where(usual, roots, 1e9), axis=0), ranks, axis=0)
    sums = uniform_filter(np.vstack([spread * counts, counts]), (1, _AROUND_POSTS))
    low, middle, high = (sums[:3] + 1e-3) / (sums[3] + 1e-3)
    if factor < 1:
        return roots < np.minimum(middle - _SPECKLE_SIGMAS * (middle - low), np.cbrt(factor))
    return roots > np.maximum(middle + _SPECKLE_SIGMAS * (high - middle), np.cbrt(factor))


@dataclass(frozen=True)
class Calibration:
    """What channel 1's cables and receiver add, as the keys of [landing] state it."""

    phase_offset_deg: float
    delay_offset_s: float
    level_m: float  # where the ground was found


def level_sums(interferogram: Interferogram, used: NDArray) -> NDArray:
    """Sum the `used` posts of each column into what `calibrate` needs.

    The result is [(range, posts, cosines, sines, weight, weighted coarse phase), column].
    """
    angle_rad, weight = 2 * np.pi * interferogram.cycles, interferogram.coarse_weight
    terms = 1, np.cos(angle_rad), np.sin(angle_rad), weight, weight * interferogram.coarse_cycles
    return np.array(
        [interferogram.view.range_m, *(np.where(used, term, 0).sum(0) for term in terms)]
    )


def calibrate(sums: NDArray, height_m: float, config: LandingConfig) -> Calibration:
    """Find the offsets between the channels from a pass over level ground, at any level.

    `sums` holds the `level_sums` of one leg, as [section, 6, column].
    """
    range_m, (posts, cosines, sines, weight, weighted) = sums[0, 0], sums[:, 1:].sum(axis=0)
    if posts.sum() < _LEAST_POSTS:
        raise InputError(
            "too little ground was seen clearly to calibrate on: fly a longer pass, and check "
            "that both channels arrive, antenna 0's first"
        )
    radar, landing = config.radar, config.landing
    view = ViewingGeometry(
        radar.wavelength_m, height_m, range_m, np.array(1j * height_m), baseline_m(config)
    )
    # A height shifts the phase more at near range than at far, and so differs from an offset.
    most_m = min(landing.level_tolerance_m, _MOST_LEVEL_M)
    levels_m = np.arange(-most_m, most_m, _LEVEL_STEP_M)
    cycles = view.cycles_at(levels_m[:, None])
    means = np.exp(-2j * np.pi * cycles) @ (cosines + 1j * sines) / posts.sum()
    best = abs(means).argmax()
    if abs(means[best]) < _LEAST_LEVEL_COHERENCE:
        raise InputError(
            f"this ground is not level enough to calibrate on: its phases agree to "
            f"{abs(means[best]):.2f}, and {_LEAST_LEVEL_COHERENCE} is needed. "
            "Check interferometer.tilt_deg too"
        )
    phase_deg = landing.phase_offset_deg - np.angle(means[best], deg=True)
    late_cycles = (weighted - weight * cycles[best]).sum() / weight.sum()
    return Calibration(
        phase_offset_deg=float((phase_deg + 180) % 360 - 180),
        delay_offset_s=float(landing.delay_offset_s + late_cycles / radar.carrier_hz),
        level_m=float(levels_m[best]),
    )
