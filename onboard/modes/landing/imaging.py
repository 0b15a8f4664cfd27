"""Focuses both channels by backprojection, onto pixels that follow the beam.

A line of the image is the level ground that the beam's centre meets from one place on the track,
and its columns are ranges from there. Under crab and pitch a line runs aslant, and as the nose
swings the lines crowd and spread. Each pixel sums the echoes that had it in their beam, at its
exact distances from both antennas, so no Doppler is too high and no attitude is approximated.
"""

from collections.abc import Callable

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from onboard.config.radar import SPEED_OF_LIGHT_M_S
from onboard.dsp import lanes
from onboard.dsp.lanes import cosine_and_sine
from onboard.dsp.sizes import LANES
from onboard.dsp.spectra import interpolators
from onboard.geometry.leg import Leg
from onboard.modes.landing.config import LandingConfig
from onboard.modes.landing.doppler import Centroid, by_column, follow_centroid
from onboard.modes.landing.echoes import Echoes
from onboard.modes.landing.ground import Reason
from onboard.modes.landing.pair import Pair
from onboard.modes.landing.plan import CHUNK_ECHOES, RANGE_OVERSAMPLING, Grids
from onboard.modes.landing.subapertures import Lines, Subapertures, cheapest
from onboard.modes.landing.track import Track, projected

_TAPS, _FRACTIONS = 4, 256
_EXACT_TAPS, _EXACT_FRACTIONS = 8, 2048  # the channels' envelopes are compared to a millimetre
_FADE = 0.12  # of the beam, over which its edge falls to nothing
_ZERO, _ONE, _OUTSIDE, _FADES = np.array([0, 1, (1 + _FADE) / 2, 1 / _FADE], np.float32)
_STEADY_APERTURES = 0.1  # the lines do not follow a faster shake
_LEAST_HEARD = 0.85  # of an aperture's pulses; more gaps throw echoes along the track into shadows
# How fast the beam may sweep the ground, in speeds of flight. Any faster blurs narrow things away.
_SLOWEST_SWEEP, _FASTEST_SWEEP = 0.3, 2.0


def focus_pair(
    track: Track, echoes: Echoes, leg: Leg, lines: range, centroid: Centroid, grids: Grids
) -> Pair:
    """Both images of these lines, from the echoes that were taken on a turned track."""
    config, range_m, step_m = grids.survey, grids.range_m, grids.line_step_m
    off_sine = follow_centroid(track, echoes, grids, centroid)

    reach = int(np.ceil(grids.aperture_m / step_m))
    around = track.at(np.arange(lines.start - reach, lines.stop + reach) * step_m)
    kept, steady = slice(reach, -reach), _STEADY_APERTURES * reach
    steadied = around.steadied(steady).rows
    poses = Track(steadied[kept])
    drift = np.gradient(around.place_m[:, 0] + 1j * around.place_m[:, 2], step_m)
    drift = gaussian_filter1d(drift, steady)[kept]

    def seen_from(poses: Track) -> Lines:
        nearest = np.rint(np.interp(poses.along_m, track.along_m, np.arange(len(track.rows))))
        sight_m = poses.sight_m(range_m, off_sine(nearest)).transpose(1, 0, 2)
        return Lines(_centres_m(poses, config), np.ascontiguousarray(sight_m))

    fine = seen_from(poses)
    sight_m = fine.sight_m.transpose(1, 0, 2)
    sweep = 1 + np.gradient(sight_m[1], axis=0) / np.float32(step_m)
    slant = min((abs(sight_m[1]).max(axis=0) / range_m).max(), np.sin(grids.most_squint_rad))
    runs = cheapest(
        grids,
        float(np.diff(track.along_m).max()),
        float(np.clip(sweep.max(), 1, _FASTEST_SWEEP)),
        slant + abs(drift).max(),
    )
    focused = seen_from(Track(steadied[reach + runs.coarse_lines(len(lines))])) if runs else fine
    images = _summed(track, echoes, off_sine, grids, fine, focused, runs)
    # A slow sweep lengthens the aperture, to at most twice its usual length or all that is held.
    slowest = np.maximum(grids.aperture_m / (2 * grids.reach_m) * range_m / range_m[-1], 0.5)
    held = np.clip(sweep, slowest.astype(np.float32), _FASTEST_SWEEP)
    images *= np.sqrt(held * (grids.k / range_m).astype(np.float32))

    refusal = np.zeros(sweep.shape, np.uint8)
    refusal[(sweep < _SLOWEST_SWEEP) | (sweep > _FASTEST_SWEEP)] = Reason.BEAM
    is_squinted = abs(sight_m[1]) > np.sin(grids.most_squint_rad) * range_m
    refusal[is_squinted | (sight_m[0] < 0)] = Reason.BEAM
    refusal[np.hypot(*sight_m[:2]) < 1e-2] = Reason.UNSEEN  # nearer than the ground
    faults = _faults(track, around, reach)[kept]
    refusal[faults > 0] = faults[faults > 0, None]
    return Pair(
        images=images,
        leg=leg,
        first_line=lines.start,
        line_step_m=step_m,
        range_m=range_m,
        poses=poses,
        ahead_m=sight_m[1].copy(),
        drift=drift,
        sweep=held,
        flat_earth_cycles=_farther_m(sight_m, poses.baseline_m(config), range_m) * grids.k / 2,
        refusal=refusal,
        is_sure=by_column(centroid.is_sure),
        alias_sine=centroid.alias_sine,
    )


def _summed(
    track: Track,
    echoes: Echoes,
    off_sine: Callable[[NDArray], NDArray],
    grids: Grids,
    lines: Lines,
    focused: Lines,
    runs: Subapertures | None,
) -> NDArray:
    """Both images of the `lines`. Any `runs` of echoes are first `focused` on fewer lines."""
    range_m, step_m = grids.range_m, grids.line_step_m
    ends_m = np.ceil(grids.reach_m / step_m) * step_m * np.array([-1, 1])
    spans = np.searchsorted(track.along_m, focused.centres_m[:, 0, 1:2] + ends_m)
    images = np.zeros((2, len(lines.sight_m), len(range_m)), np.complex64)
    centres_m, baseline_m = _centres_m(track, grids.survey), track.baseline_m(grids.survey)
    steps_m = (track.step_m * (track.heard > 0)).astype(np.float32)
    constants = (
        (1 / (range_m * grids.beam_rad)).astype(np.float32),
        (np.float32(grids.k), np.float32(1 / grids.grid.step_m), grids.columns.start),
        interpolators(1 / RANGE_OVERSAMPLING, _TAPS, _FRACTIONS),
    )
    for first in range(0, len(track.rows), CHUNK_ECHOES):
        stop = min(first + CHUNK_ECHOES, len(track.rows))
        lit_m = Track(track.rows[first:stop]).sight_m(range_m, off_sine(np.arange(first, stop)))
        late_m = _farther_m(lit_m, baseline_m[first:stop], range_m) / 2
        registered = _registered(echoes.between(first, stop).read(), late_m, grids)
        chunk = registered, centres_m[first:stop], lit_m[1], steps_m[first:stop]
        if not runs:
            within = spans.clip(first, stop) - first
            _backproject(*chunk, lines.centres_m, lines.sight_m, within, *constants, images)
            continue
        for start in range(first, stop, runs.echoes):
            end = min(start + runs.echoes, stop)
            near = runs.reached(spans, start, end)
            coarse = Lines(focused.centres_m[near], focused.sight_m[near])
            within = spans[near].clip(start, end) - first
            part = np.zeros((2, len(within), len(range_m)), np.complex64)
            _backproject(*chunk, coarse.centres_m, coarse.sight_m, within, *constants, part)
            middle_m = centres_m[start:end].mean(axis=0)
            runs.merge(part, coarse, near.start, middle_m, grids.k, images, lines)
    return images


def _centres_m(track: Track, config: LandingConfig) -> NDArray:
    """`[row, channel]`: the phase centres. Antenna 0 transmits, so channel 1's lies half way."""
    return np.stack([track.place_m, track.place_m + track.baseline_m(config) / 2], axis=1)


def _farther_m(sight_m: NDArray, baseline_m: NDArray, range_m: NDArray) -> NDArray:
    """How much farther from antenna 1 than from antenna 0 each `sight_m[axis, row, range]` ends."""
    range_m, length_m2 = range_m.astype(np.float32), np.vecdot(baseline_m, baseline_m)[:, None]
    squares_m2 = length_m2.astype(np.float32) - projected(sight_m, 2 * baseline_m)
    return squares_m2 / (range_m + np.sqrt(abs(range_m**2 + squares_m2)))


def _faults(track: Track, lines: Track, aperture: int) -> NDArray:
    """The `Reason` of each line whose aperture was not all flown with good pulses and nav."""
    flown = (lines.along_m >= track.along_m[0]) & (lines.along_m <= track.along_m[-1])
    after = np.searchsorted(track.along_m, lines.along_m).clip(1, len(track.rows) - 1)
    gaps_m = track.along_m[after] - track.along_m[after - 1]
    heard = lines.heard * (gaps_m < 3 * lines.step_m)
    faulty = uniform_filter1d(heard, aperture | 1) < _LEAST_HEARD
    faulty |= maximum_filter1d(lines.doubtful > 0, aperture | 1)
    cut = maximum_filter1d(~flown, aperture | 1)
    return np.select([cut, faulty], [Reason.UNSEEN, Reason.NAVIGATION])


def _registered(echoes: NDArray, late_m: NDArray, grids: Grids) -> NDArray:
    """Move channel 1's envelope onto channel 0's, for level ground and in place."""
    radar, landing = grids.config.radar, grids.survey.landing
    late_m = late_m + landing.delay_offset_s * SPEED_OF_LIGHT_M_S / 2
    margins = (0, 0), (grids.columns.start, echoes.shape[2] - grids.columns.stop)
    shifts = np.pad((late_m / grids.grid.step_m).astype(np.float32), margins, "edge")
    band = grids.grid.step_m / radar.range_cell_m
    taps = interpolators(band, _EXACT_TAPS, _EXACT_FRACTIONS)
    _shift(echoes[1].copy(), shifts, taps, echoes[1])
    echoes[1] *= np.complex64(np.exp(-1j * np.radians(landing.phase_offset_deg)))
    return echoes


@njit(cache=True, nogil=True, fastmath=True)
def _shift(echoes: NDArray, shifts: NDArray, taps: NDArray, out: NDArray) -> None:
    """`out[echo, bin]` is the echo at `bin + shifts[echo, bin]`, and zero near its ends."""
    for row in range(len(echoes)):
        for index in range(echoes.shape[1]):
            whole = np.floor(shifts[row, index])
            fraction = int((shifts[row, index] - whole) * _EXACT_FRACTIONS + 0.5)
            first = index + int(whole) - (_EXACT_TAPS // 2 - 1)
            real = imaginary = np.float32(0)
            if 0 <= first <= echoes.shape[1] - _EXACT_TAPS:
                for tap in range(_EXACT_TAPS):
                    value = echoes[row, np.uint32(first + tap)]
                    real += value.real * taps[fraction, tap]
                    imaginary += value.imag * taps[fraction, tap]
            out[row, index] = complex(real, imaginary)


@njit(cache=True, nogil=True, fastmath={"contract", "nnan", "nsz"}, error_model="numpy")
def _backproject(
    echoes: NDArray,
    centres_m: NDArray,
    lit_m: NDArray,
    steps_m: NDArray,
    line_centres_m: NDArray,
    sight_m: NDArray,
    spans: NDArray,
    beams_per_m: NDArray,
    scales: tuple[np.float32, np.float32, int],
    taps: NDArray,
    images: NDArray,
) -> None:
    """Add to each line the echoes of its span.

    `centres_m[echo, channel]` are the phase centres, and `lit_m[echo, column]` is how far ahead the
    beam's centre lay. A pixel keeps the phase that it has from its own line's phase centre.
    """
    k, bins_per_m, first_bin = scales
    _, lines, columns = images.shape
    count, bins = echoes.shape[1:]
    pixels, samples = images.reshape(-1), echoes.reshape(-1)
    own_m = np.empty((2, 4, columns), np.float32)
    weights, farther_m = np.empty(columns, np.float32), np.empty((2, columns), np.float32)
    factors = np.empty(2 * columns, np.complex64)
    for line in range(lines):
        if spans[line, 0] == spans[line, 1]:
            continue
        for channel in range(2):  # in loops, since array expressions are slow to compile
            own = own_m[channel]
            for axis in range(3):
                aside_m = line_centres_m[line, channel, axis] - line_centres_m[line, 0, axis]
                for index in range(columns):
                    own[axis, index] = sight_m[line, axis, index] - np.float32(aside_m)
            for index in range(columns):
                out_m, ahead_m, up_m = own[0, index], own[1, index], own[2, index]
                own[3, index] = np.sqrt(out_m * out_m + ahead_m * ahead_m + up_m * up_m)
        for echo in range(spans[line, 0], spans[line, 1]):
            flown_m = np.float32(centres_m[echo, 0, 1] - line_centres_m[line, 0, 1])
            for index in range(columns):
                off_m = own_m[0, 1, index] - flown_m - lit_m[echo, index]
                share = _OUTSIDE - abs(off_m) * beams_per_m[index]
                weights[index] = steps_m[echo] * min(max(share * _FADES, _ZERO), _ONE)
            low, high = 0, columns
            while low < high and weights[low] + weights[low + LANES - 1] == 0:
                low += LANES
            while low < high and weights[high - LANES] + weights[high - 1] == 0:
                high -= LANES
            for channel in range(2):
                x = np.float32(centres_m[echo, channel, 0] - line_centres_m[line, channel, 0])
                y = np.float32(centres_m[echo, channel, 1] - line_centres_m[line, channel, 1])
                z = np.float32(centres_m[echo, channel, 2] - line_centres_m[line, channel, 2])
                # Unsigned indices cannot count from the end, which lets these loops be vectorised.
                for at in range(np.uint64(low), np.uint64(high)):
                    closer_m2 = x * own_m[channel, 0, at] + y * own_m[channel, 1, at]
                    closer_m2 += z * own_m[channel, 2, at]
                    # In this form a change of range stays precise in float32.
                    squares_m2 = x * x + y * y + z * z - closer_m2 - closer_m2
                    range_m = own_m[channel, 3, at]
                    root_m = np.sqrt(abs(range_m * range_m + squares_m2))
                    farther_m[channel, at] = squares_m2 / (range_m + root_m)
                for at in range(np.uint64(low), np.uint64(high)):
                    cosine, sine = cosine_and_sine(farther_m[channel, at] * k)
                    factor = complex(cosine * weights[at], sine * weights[at])
                    factors[np.uint64(channel * columns) + at] = factor
            for start in range(low, high, LANES):
                # Both channels are read alike, so what the interpolation gets wrong is common.
                shift = farther_m[0, start + LANES // 2] * bins_per_m
                whole = np.floor(shift)
                fraction = int((shift - whole) * _FRACTIONS + 0.5)
                source = first_bin + start + int(whole) - (_TAPS // 2 - 1)
                source = min(max(source, 0), bins - LANES - _TAPS)
                for channel in range(2):
                    read, total = (channel * count + echo) * bins + source, lanes.zeros()
                    for tap in range(_TAPS):
                        total = total + lanes.load(samples, read + tap) * taps[fraction, tap]
                    total = total * lanes.load(factors, channel * columns + start)
                    pixel = (channel * lines + line) * columns + start
                    lanes.store(pixels, pixel, lanes.load(pixels, pixel) + total)
