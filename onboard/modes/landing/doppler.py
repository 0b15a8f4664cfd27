"""Checks the navigation's attitude against the echoes' Doppler.

The phase from one echo to the next tells where the beam points, but for a whole number of cycles:
the Doppler ambiguity. A wrong number gives a sharp image that lies metres along the track from its
place. How fast the envelopes come nearer settles it, as in the wavelength diversity method of
Cumming and Wong, "Digital Processing of Synthetic Aperture Radar Data", chapter 12. That assumes a
beam that points the same way across the band, which a frequency-scanned antenna's does not.

Angles off the beam's fan are sines, positive ahead.
"""

from collections.abc import Callable
from dataclasses import dataclass

import msgspec
import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter

from onboard.dsp.spectra import phasor
from onboard.modes.landing.echoes import Echoes
from onboard.modes.landing.plan import CHUNK_ECHOES, MOST_SQUINT_RAD, RANGE_OVERSAMPLING, Grids
from onboard.modes.landing.track import Track

_BINS = 2 * RANGE_OVERSAMPLING  # two cells of range, over which the centroid hardly changes
_GROUPS = 24  # of range, at most, that are fitted
_SPANS, _LEAST_SPANS = 6, 2.0  # of the track, whose scatter tells the noise
_HEARD_SIGMAS = 4.0
_SMOOTH_APERTURES, _SMOOTH_BINS = 1.5, 16.0  # the Gaussian within which the centroid is followed
_FAINT = 0.05  # a weaker correlation moves the beam less

# What is usual before the echoes are heard. Larger errors are only less likely.
_YAW_RAD, _PITCH_RAD = np.radians([4.0, 0.4])
_RELIEF_M, _RELIEF_SPAN_M = 3.0, 40.0
_SCATTER_BEAMS = 0.08  # of one group's centroid, from uneven brightness
_TAILS = 6.0  # squared misfit, beyond which it counts only by its logarithm
_WALK_BIAS = 0.1  # of an ambiguity, which no averaging removes
_KEPT = 0.5  # of the earlier blocks' weight, since neighbours share half their echoes
_CARRIED = 8.0  # squared misfit of a whole ambiguity from the block before
_LEAST_LEAD = 9.0  # in squared misfit, of the best number over the next
_MOST_WALK_SIGMAS = 4.5
_AGREES = 0.25  # of an ambiguity: so near to the navigation, the echoes need only not object
_PLAIN_TURN_RAD = np.radians(0.5)


class Compass(msgspec.Struct, frozen=True):
    """What the echoes have shown of the navigation's yaw."""

    turn_rad: float = 0.0  # by which the nose points farther toward the look side
    off_sine: float = 0.0  # of the beam from the nav's, at the last block's likeliest ambiguity
    walked_sine: float = 0.0  # the same, by the range walk of the recent blocks
    weight: float = 0.0  # the inverse of that one's variance
    is_sure: bool = False  # of the last block's ambiguity


@dataclass(frozen=True)
class Centroid:
    """Where one block's echoes show the beam, from the fan of the nav as `compass` turns it."""

    compass: Compass
    off_sine: NDArray  # [range bin / _BINS]
    is_sure: NDArray  # the same: whether that is known, ambiguity and all
    alias_sine: float  # between one ambiguity and the next


def find_centroid(track: Track, echoes: NDArray, grids: Grids, before: Compass) -> Centroid:
    """Find the beam in `echoes[channel, echo, range bin]`, which were taken along `track`."""
    range_m = _ranges_m(grids)
    step_m = float(np.diff(track.along_m).mean()) if len(track.rows) > _SPANS else 0.0
    unheard = Centroid(before, np.zeros(len(range_m)), np.zeros(len(range_m), bool), np.inf)
    if not step_m > 0:
        return unheard
    alias = 1 / (grids.k * step_m)
    closing_m = track.closing_m(range_m)
    back = phasor(-grids.k * closing_m)
    lags, powers = _correlation(echoes[0], grids.columns.start, len(range_m))
    scale = 1 / (powers.mean(axis=0) + 0.01 * powers.mean() + 1e-30)
    lag = (lags * back).mean(axis=0) * scale

    # A yaw moves the Doppler of ground by the level part of its line of sight.
    middle = Track(track.rows.mean(axis=0, keepdims=True))
    sight = middle.sight_m(range_m)[:, 0] / range_m
    turns_rad = np.arange(-MOST_SQUINT_RAD, MOST_SQUINT_RAD, min(alias / 4, 0.01))
    fits = phasor(np.outer(turns_rad, sight[0]) / alias) @ lag
    best = abs(fits).argmax()
    off = alias * np.angle(fits[best]) / (2 * np.pi) - turns_rad[best] * sight[0]

    edges = np.unique(np.linspace(0, len(range_m), _GROUPS, endpoint=False).astype(int))
    sizes = np.diff(edges, append=len(range_m))

    def pooled(values: NDArray) -> NDArray:
        return np.add.reduceat(values, edges, axis=-1) / sizes

    left = pooled(lag * phasor(-off / alias))
    # Bright spots leave fewer independent samples than there are cells.
    noise = np.sqrt(pooled((abs(lags * scale) ** 2).mean(axis=0)) / (len(lags) * sizes))
    heard = abs(left) > _HEARD_SIGMAS * noise
    if not heard.any():
        return unheard
    sines = (pooled(off) + alias * np.angle(left) / (2 * np.pi))[heard]
    walk = _walk(echoes, grids, back * phasor(-off / alias), closing_m, edges)
    weights, walk_m, doubt_m = walk[0][heard], walk[1][heard], walk[2][heard]
    weights = weights / weights.sum()
    mean = float(weights @ sines)
    walked = weights @ walk_m / step_m
    weight = step_m**2 / (np.sum((weights * doubt_m) ** 2) + 1e-30)
    # The beam moves little from block to block, so their walks add up.
    moved = (mean - before.off_sine + alias / 2) % alias - alias / 2
    kept = _KEPT * before.weight * (abs(moved) < _AGREES * alias)
    walked = (weight * walked + kept * (before.walked_sine + moved)) / (weight + kept)
    doubt = np.hypot((weight + kept) ** -0.5, _WALK_BIAS * alias)

    reach = np.ceil(MOST_SQUINT_RAD / alias)
    shifts = alias * (np.arange(-reach, reach + 1) - np.rint(mean / alias))
    scatter = np.hypot(_SCATTER_BEAMS * grids.lit_rad, alias * (noise / abs(left))[heard] / 9)
    unusual, turns_rad, turn_doubt_rad = _explain(
        sines + shifts[:, None], pooled(sight)[:, heard], pooled(range_m)[heard], middle, scatter
    )
    walk_misfits = ((mean + shifts - walked) / doubt) ** 2
    misfits = walk_misfits + _TAILS * np.log1p(unusual / _TAILS)
    if before.is_sure:
        misfits += _CARRIED * np.minimum(((mean + shifts - before.off_sine) / alias) ** 2, 1)
    best, second = np.argsort(misfits)[:2]
    agrees = abs(sines + shifts[best]).max() < _AGREES * alias
    is_sure = agrees or misfits[second] - misfits[best] >= _LEAST_LEAD
    is_sure &= walk_misfits[best] < _MOST_WALK_SIGMAS**2

    # Under pitch a turn tilts the heights, so it is kept until it is plainly wrong.
    is_new = abs(turns_rad[best] - before.turn_rad) > max(2 * turn_doubt_rad, _PLAIN_TURN_RAD)
    turn_rad = turns_rad[best] if is_sure and is_new else before.turn_rad
    compass = Compass(
        float(turn_rad),
        float(mean + shifts[best]),
        float(walked),
        float(weight + kept),
        bool(is_sure),
    )
    turned_m = track.turned(compass.turn_rad).closing_m(range_m)
    off += shifts[best] + (closing_m - turned_m).mean(axis=0) / step_m
    # A dark range between bright ones lies in the same beam.
    return Centroid(compass, off, np.repeat(is_sure & _bridged(heard), sizes), alias)


def follow_centroid(
    track: Track, echoes: Echoes, grids: Grids, centroid: Centroid
) -> Callable[[NDArray], NDArray]:
    """How far ahead of the fan of a turned track the echoes' centroid lies.

    The result gives `[echo, column]` for the numbers of any echoes. Under crab or pitch the beam
    meets high ground sooner or later than level ground.
    """
    range_m, count = _ranges_m(grids), len(track.rows) - 1
    hop, moved = 1, np.zeros((1, len(range_m)))
    if np.isfinite(centroid.alias_sine):
        hop = max(round(grids.aperture_m / 4 * grids.k * centroid.alias_sine), 1)
        lags = np.zeros((-(-count // hop), len(range_m)), np.complex64)
        powers = np.zeros(lags.shape, np.float32)
        for first in range(0, count, CHUNK_ECHOES):
            stop = min(first + CHUNK_ECHOES, count) + 1
            chunk = echoes.between(first, stop).read(channels=1)[0]
            lag, power = _correlation(chunk, grids.columns.start, len(range_m))
            closing_m = Track(track.rows[first:stop]).closing_m(range_m, centroid.off_sine)
            hops, starts = np.unique(np.arange(first, stop - 1) // hop, return_index=True)
            lags[hops] += np.add.reduceat(lag * phasor(-grids.k * closing_m), starts)
            powers[hops] += np.add.reduceat(power, starts)
        lags /= powers + powers.mean(axis=0) + 1e-30  # so that no bright point decides
        lags = gaussian_filter(lags, (4 * _SMOOTH_APERTURES, _SMOOTH_BINS / _BINS), mode="nearest")
        moved = centroid.alias_sine * np.angle(lags + _FAINT * abs(lags).mean()) / (2 * np.pi)
    columns = (np.arange(len(grids.range_m)) + 0.5) / _BINS - 0.5
    off = np.ascontiguousarray(
        _resampled((centroid.off_sine + moved).T.astype(np.float32), columns).T
    )
    return lambda numbers: _resampled(off, (numbers - hop / 2) / hop)


def by_column(values: NDArray) -> NDArray:
    """One of a `Centroid`'s arrays, with a value for each column of the image."""
    return np.repeat(values, _BINS)


def _resampled(values: NDArray, rows: NDArray) -> NDArray:
    rows = np.clip(rows, 0, len(values) - 1)
    before, share = rows.astype(int), (rows % 1)[:, None].astype(np.float32)
    return (1 - share) * values[before] + share * values[np.minimum(before + 1, len(values) - 1)]


def _bridged(heard: NDArray) -> NDArray:
    """Choose the range groups with an echo, or all if many have one: the rest are only dark."""
    return heard | (heard.mean() > 0.25)


def _ranges_m(grids: Grids) -> NDArray:
    return grids.range_m.reshape(-1, _BINS).mean(axis=1)


@njit(cache=True, nogil=True, fastmath=True)
def _correlation(echoes: NDArray, first: int, ranges: int) -> tuple[NDArray, NDArray]:
    """Each echo's product with the one before, and its power, as `[echo - 1, range]`.

    Each range sums `_BINS` bins, from the `first` on.
    """
    lags = np.zeros((len(echoes) - 1, ranges), np.complex64)
    powers = np.zeros(lags.shape, np.float32)
    for row in range(len(lags)):
        early, late = echoes[row, first:], echoes[row + 1, first:]
        for index in range(ranges):
            for at in range(index * _BINS, (index + 1) * _BINS):
                lags[row, index] += early[at].conjugate() * late[at]
                powers[row, index] += late[at].real * late[at].real + late[at].imag * late[at].imag
    return lags, powers


def _walk(
    echoes: NDArray, grids: Grids, back: NDArray, closing_m: NDArray, edges: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Measure the range walk from echo to echo, beyond the `closing_m` that the nav predicts.

    It is the difference of the Doppler phase between the halves of the band. `back` takes out most
    of that phase. Returns a weight, the distance and its error for each group of ranges.
    """
    # Half of the band needs only one sample in every `_BINS`.
    count, step_m = fft.next_fast_len(echoes.shape[-1] // _BINS + 1), grids.grid.step_m
    spectra = fft.fft(echoes[..., grids.columns.start + _BINS // 2 :], count * _BINS)
    k = fft.fftfreq(count * _BINS, step_m)
    # The spans share the echo equally: a silent one would hide the scatter of the others.
    heard = np.cumsum(np.vecdot(echoes[0, 1:], echoes[0, 1:]).real, dtype=float)
    starts = np.searchsorted(heard, heard[-1] * np.arange(_SPANS) / _SPANS)
    halves, middles_k, power = [], [], 1e-30
    for half in slice(-count, None), slice(count):
        by_k = (abs(spectra[:, ::4, half]) ** 2).sum(axis=(0, 1), dtype=float) + 1e-30
        middles_k.append(np.average(k[half], weights=by_k))
        narrow = fft.ifft(spectra[..., half])[..., : back.shape[1]]
        lags = narrow[:, :-1].conj() * narrow[:, 1:] * (back * phasor(-middles_k[-1] * closing_m))
        lags, powers = (
            np.add.reduceat(np.add.reduceat(each, starts, axis=1), edges, axis=2).astype(complex)
            for each in (lags, abs(narrow[:, 1:]) ** 2)
        )
        halves.append(lags)
        power = power + powers.real
    products = (halves[1] * halves[0].conj() / power**2).sum(axis=0)
    pooled, per_rad_m = products.sum(axis=0), 1 / (2 * np.pi * np.diff(middles_k)[0])
    weights = abs(pooled) + 1e-30
    across = (products * pooled.conj() / weights).imag
    spans = abs(products).sum(axis=0) ** 2 / ((abs(products) ** 2).sum(axis=0) + 1e-60)
    doubt_rad = np.sqrt((across**2).sum(axis=0) * spans / np.maximum(spans - 1, 1e-6)) / weights
    doubt_rad = np.where(spans > _LEAST_SPANS, doubt_rad, np.pi / 2)
    return weights**2, np.angle(pooled) * per_rad_m, doubt_rad * per_rad_m


def _explain(
    sines: NDArray, sight: NDArray, range_m: NDArray, middle: Track, scatter: NDArray
) -> tuple[NDArray, NDArray, float]:
    """Fit errors of yaw and pitch, and the ground's relief, to each of `sines[candidate, group]`.

    Returns how unusual each candidate is, as a squared misfit, its yaw, and the error of that yaw.
    """
    out, down = np.maximum(sight[0], 0.1), -sight[2]
    nose = middle.nose[0]
    by_height = (nose[0] * down / out + nose[2]) / range_m
    apart = np.subtract.outer(out * range_m, out * range_m) / _RELIEF_SPAN_M
    covariance = _YAW_RAD**2 * np.outer(out, out) + _PITCH_RAD**2 * np.outer(down, down)
    covariance += _RELIEF_M**2 * np.outer(by_height, by_height) * np.exp(-(apart**2) / 2)
    inverse = np.linalg.inv(covariance + np.diag(scatter**2))
    gains = _YAW_RAD**2 * inverse @ out
    doubt_rad = _YAW_RAD * np.sqrt(max(1 - gains @ out, 0))
    return np.vecdot(sines @ inverse, sines), -sines @ gains, float(doubt_rad)
