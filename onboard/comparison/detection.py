"""Finds change in two registered and levelled images, at a constant false-alarm rate.

The mean power of speckle in a window is gamma distributed, so the ratio of two such means follows
Fisher's F, whatever the ground's brightness. Its degrees of freedom are the independent looks in
each window. They are measured, since looks overlap and neighbouring pixels are correlated.

Each image is measured alone. Speckle that two flights share cancels in their ratio, but over water
or in wind it is not shared, so a spread that was measured on the ratio would be too small there.
But hedges and woods as fine as the speckle pass for more of it. So the measure is held to what the
looks can give, unless the ratio, in which the ground cancels, suggests more.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from onboard.dsp.bilinear import bilinear

WINDOW = 3  # pixels a side. The wide window, for faint change over an area, is 3 by 3 of these
MARGIN = 48  # pixels of context that a judged pixel needs on each side
LEAST_CHANGE_DB = 3.0  # less may be the antenna's pattern, or what levelling left
SLACK = 2  # pixels by which an unchanged thing may be out of register

_WIDE_SHARE = 0.2  # of the false alarms
_NEIGHBOURHOOD = 129  # pixels a side, in which the speckle is measured
_STRIDE = 2  # between the pixels that measure it
_CLIP, _CLIPPED_VARIANCE = 2.5, 0.9113  # in deviations, and what a Gaussian keeps within that
_MEDIAN_SQUARE = 0.455  # of a unit Gaussian
_PRIOR = 0.02  # of a neighbourhood: the weight of the whole image's figure in it
_LEAST_PAIRS = 100
_PLAIN = 0.28  # the most variance of wide windows over narrow ones. Speckle gives half of this
# The most variance of a window over that of one cell. It spans over two cells each way, which gives
# about 0.3, and the rest is for a taper and for looks that overlap.
_MOST_SCALE = 0.8
_TAILS = 3.0  # over the ratio's variance, since cells of few scatterers stray farther than speckle
_SPREADS = np.linspace(0.01, 1.3, 27)  # deviations of log power. One look has 1.28

_BRIGHT = 3.0  # deviations of speckle above the ground around it
_SURROUND = 15  # pixels a side
_OBVIOUS = 10.0  # a ratio of power that anyone would see, whether or not it is proved
_FLICKER = 2.0  # the factor by which an unchanged bright thing may vary
# Within so many pixels, a point's sidelobes may reach this share of its power. They fall as the
# square of distance, and these are several times an untapered sinc's, for imperfect focus.
_SIDELOBES = (4, 0.25), (8, 0.06), (16, 0.015), (32, 0.004), (MARGIN, 0.001)
_GHOST = 0.05  # the share of a point's power in each azimuth ambiguity, near the top speed
_GHOST_REACH = 4  # pixels from where it is expected


class Image(NamedTuple):
    """One run's view of some ground, as [row, column]."""

    power: NDArray  # from `windowed`, and NaN where it is not to be judged
    looks: NDArray  # in proportion to each pixel's independent looks
    noise: NDArray | float = 0.0  # by how much its noise may exceed that of the other image
    ghosts: NDArray | None = None  # the step to each pixel's azimuth ambiguity, as row + j column

    @property
    def nominal(self) -> NDArray:
        """The variance of log power, if a window held one resolution cell."""
        return ndimage.uniform_filter(1 / self.looks, WINDOW)


def windowed(power: NDArray, step: int = 1) -> NDArray:
    """The mean of 3 by 3 pixels that are `step` apart, or NaN if any is unknown.

    Each is summed plainly, since a running sum would carry bright rounding into dark ground.
    """
    padded = np.pad(power, step, constant_values=np.nan)
    down = padded[: -2 * step] + padded[step:-step] + padded[2 * step :]
    return (down[:, : -2 * step] + down[:, step:-step] + down[:, 2 * step :]) / 9


class Changes(NamedTuple):
    """The outcome of the test, as [row, column]."""

    verdict: NDArray  # +1 came, -1 went, 0 neither, and NaN where it cannot be told
    least_db: NDArray  # by how much a small thing had to brighten its window, to be found
    is_unlike: NDArray  # the images differ all around by more than speckle can, so the rate fails


def changes(before: Image, after: Image, alarms_per_pixel: float) -> Changes:
    """Test each pixel for change, so that unchanged ground gives `alarms_per_pixel` spots."""
    verdict = np.full(before.power.shape, np.nan, np.float32)
    limits = _Limits.of(before, after)
    old, new = _Speckle.of(before, limits), _Speckle.of(after, limits)
    if old is None or new is None:
        return Changes(verdict, verdict.copy(), np.zeros(verdict.shape, bool))
    came, went = _Rise.of(new, old, alarms_per_pixel / 2), _Rise.of(old, new, alarms_per_pixel / 2)
    verdict[np.isfinite(before.power + after.power)] = 0
    verdict += came.is_found
    verdict -= went.is_found
    verdict[(verdict == 0) & (came.is_unsure | went.is_unsure)] = np.nan
    is_unlike = np.broadcast_to(limits.scale, verdict.shape) > _TAILS * _MOST_SCALE
    return Changes(verdict, 10 * np.log10(np.maximum(came.least, went.least)), is_unlike)


class _Limits(NamedTuple):
    """Upper limits on what either image's own statistics may be put down to speckle."""

    scale: NDArray | float  # of the variance over its nominal value
    next_pixel: NDArray | float

    @classmethod
    def of(cls, before: Image, after: Image) -> "_Limits":
        log, nominal = np.log(after.power / before.power), before.nominal + after.nominal
        near, apart = (_squared_steps(log, nominal, lag) for lag in (1, 2 * WINDOW))
        if np.count_nonzero(np.minimum(near, apart) > 0, axis=(1, 2)).min() < _LEAST_PAIRS:
            return cls(_MOST_SCALE, 1.0)
        near_mean, mean = (np.array(list(map(_robust_mean, each))) for each in (near, apart))
        scale = _local_mean(apart, mean.mean(), log.shape)
        return cls(np.maximum(_TAILS * scale, _MOST_SCALE), np.clip(1 - near_mean / mean, 0, 1))


class _Speckle(NamedTuple):
    """An image, and what was measured of its speckle."""

    power: NDArray
    variance: NDArray  # of the logarithm of each window's power
    next_pixel: NDArray  # [axis]: the correlation of windows one pixel apart
    next_window: NDArray  # [axis]: and of those that only touch
    bright: NDArray  # the power that stands above the speckle
    noise: NDArray | float
    ghostly: NDArray | float  # the power that may be the ambiguity of a bright thing

    @classmethod
    def of(cls, image: Image, limits: _Limits) -> "_Speckle | None":
        """None if there is too little ground to measure."""
        log, nominal = np.log(image.power), image.nominal
        lags = 1, WINDOW, 2 * WINDOW
        squares = np.array([_squared_steps(log, nominal, lag) for lag in lags])
        if min(np.count_nonzero(each > 0) for each in squares[-1]) < _LEAST_PAIRS:
            return None
        squares[..., ~_plain(log, nominal, squares[-1])] = np.nan
        near, touching, apart = np.array([list(map(_robust_mean, each)) for each in squares])
        scale = np.minimum(_local_mean(squares[-1], apart.mean(), log.shape), limits.scale)
        variance = np.nan_to_num(scale * nominal, nan=1.0)

        usual = np.exp(_mean_around(log, _SURROUND) + _BRIGHT * np.sqrt(np.minimum(variance, 2)))
        next_pixel, next_window = np.clip(1 - np.array([near, touching]) / apart, 0, 0.99)
        if apart.mean() > _MOST_SCALE:  # the ground's pattern passes for smooth speckle too
            next_pixel = np.minimum(next_pixel, limits.next_pixel)
        bright = np.fmax(image.power - usual, 0)
        ghostly = 0.0 if image.ghosts is None else _ghostly(bright, image.ghosts)
        return cls(image.power, variance, next_pixel, next_window, bright, image.noise, ghostly)

    @property
    def wide_variance(self) -> NDArray:
        return self.variance * float(np.prod((1 + 4 / 3 * self.next_window) / 3))


def _ghostly(bright: NDArray, steps: NDArray) -> NDArray:
    strongest = ndimage.maximum_filter(bright, 2 * _GHOST_REACH + 1)
    pixels, step = np.indices(bright.shape, np.float32), np.array([steps.real, steps.imag])
    ahead, behind = (
        ndimage.map_coordinates(strongest, pixels + way * step, order=0) for way in (1, -1)
    )
    return _GHOST * np.maximum(ahead, behind)


def _squared_steps(log: NDArray, nominal: NDArray, lag: int) -> NDArray:
    """Squared differences across `lag` pixels, over their nominal variance: [axis, row, column]."""
    (rows, columns), half = log.shape, lag // 2
    padded = np.pad([log, nominal], [(0, 0), (half, lag), (half, lag)], constant_values=np.nan)

    def moved(down: int, across: int) -> NDArray:
        return padded[:, down : down + rows : _STRIDE, across : across + columns : _STRIDE]

    ends = (moved(0, half), moved(lag, half)), (moved(half, 0), moved(half, lag))
    return np.array([(first[0] - last[0]) ** 2 / (first[1] + last[1]) for first, last in ends])


def _plain(log: NDArray, nominal: NDArray, squares: NDArray) -> NDArray:
    """Mask the ground that varies by speckle alone. Woods and edges would pass for more of it."""
    wide = _squared_steps(windowed(log, WINDOW), nominal, 3 * WINDOW).mean(axis=0)
    wide = _mean_around(wide, _SURROUND // _STRIDE)
    plain = np.ones(wide.shape, bool)
    for _ in range(3):
        fewer = ~(wide > _PLAIN * _robust_mean(squares[:, plain]))
        if np.count_nonzero(squares[:, fewer] > 0, axis=1).min() < _LEAST_PAIRS:
            break
        plain = fewer
    return plain


def _mean_around(values: NDArray, side: int) -> NDArray:
    """The mean of what is known in a square about each pixel."""
    known = np.isfinite(values)
    total = ndimage.uniform_filter(np.where(known, values, 0), side)
    return total / np.maximum(ndimage.uniform_filter(known.astype(np.float32), side), 1e-3)


def _robust_mean(squares: NDArray) -> float:
    """The mean of squared Gaussian values, among which edges and bright things are outliers."""
    squares = squares[squares > 0]
    mean = np.median(squares[:: 1 + len(squares) // 4096]) / _MEDIAN_SQUARE
    for _ in range(3):
        mean = squares[squares < _CLIP**2 * mean].mean() / _CLIPPED_VARIANCE
    return float(mean)


def _local_mean(squares: NDArray, overall: float, shape: tuple[int, ...]) -> NDArray:
    """Take `_robust_mean` of `squares[axis, row, column]` around each pixel of this `shape`."""
    mean = np.full(squares.shape[1:], overall, np.float32)
    for _ in range(2):
        kept = squares < _CLIP**2 * mean
        total, count = (
            ndimage.uniform_filter(each.mean(axis=0, dtype="f4"), _NEIGHBOURHOOD // _STRIDE | 1)
            for each in (np.where(kept, squares, 0), kept)
        )
        mean = (total / _CLIPPED_VARIANCE + _PRIOR * float(overall)) / (count + _PRIOR)
    return mean.repeat(_STRIDE, 0).repeat(_STRIDE, 1)[: shape[0], : shape[1]]


class _Rise(NamedTuple):
    """Where one image is brighter than the other."""

    is_found: NDArray  # by more than speckle, noise and bright things explain
    is_unsure: NDArray  # plainly so, though they might explain it
    least: NDArray  # the ratio that one window needs

    @classmethod
    def of(cls, high: _Speckle, low: _Speckle, alarms_per_pixel: float) -> "_Rise":
        explained = _FLICKER * ndimage.maximum_filter(low.bright, 2 * SLACK + 1)
        explained = np.maximum(explained, high.ghostly)
        for reach, share in _SIDELOBES:
            strongest = ndimage.maximum_filter(high.bright, 2 * reach + 1)
            explained = np.maximum(explained, share * strongest)
        power = np.maximum(high.power - explained, np.minimum(high.power, low.power))
        floor = low.power + high.noise

        next_pixel = (high.next_pixel + low.next_pixel) / 2
        chance = _chance(alarms_per_pixel * (1 - _WIDE_SHARE), next_pixel)
        most = floor * _threshold(high.variance, low.variance, chance)
        # Clipped, so that a bright point is not found again as a blur of the wide window's size.
        wide_high, wide_low = windowed(np.minimum(power, most), WINDOW), windowed(floor, WINDOW)
        chance = _chance(alarms_per_pixel * _WIDE_SHARE, 1 - (1 - next_pixel) / WINDOW)
        wide_most = wide_low * _threshold(high.wide_variance, low.wide_variance, chance)
        is_found = (power > most) | (wide_high > wide_most)

        nearby = ndimage.maximum_filter(np.nan_to_num(floor), 2 * SLACK + 1)
        is_obvious = (high.power > _OBVIOUS * nearby) & np.isfinite(floor)
        is_obvious &= ~ndimage.maximum_filter(is_found, 4 * SLACK + 1)  # the skirt of a change
        is_unsure = ndimage.maximum_filter(is_obvious, 2 * SLACK + 1)
        return cls(is_found, is_unsure, (most + explained) / low.power)


def _chance(alarms_per_pixel: float, correlations: NDArray) -> float:
    """The chance for one pixel that gives this rate of spots, as correlated pixels pass together.

    For smooth noise this is the density of a Gaussian field's peaks, and for white noise it makes
    each pixel a spot of its own.
    """
    roughness, chance = np.sqrt((1 - correlations) / (1 + correlations)), alarms_per_pixel
    for _ in range(4):
        peaks = np.prod(special.erf(-special.ndtri(chance) * roughness / math.sqrt(2)))
        chance = min(alarms_per_pixel / peaks, 0.05)
    return chance


def _threshold(high_variance: NDArray, low_variance: NDArray, chance: float) -> NDArray:
    """The ratio that speckle exceeds with this chance, given the variance of each logarithm."""
    looks = 1 / _SPREADS**2 + 0.5 - _SPREADS**2 / 14  # inverts the trigamma function
    table = -np.log(special.fdtri(2 * looks, 2 * looks[:, None], chance)).astype(np.float32)
    rows, columns = (
        np.interp(np.sqrt(variance), _SPREADS, range(len(_SPREADS))).astype(np.float32)
        for variance in (high_variance, low_variance)
    )
    return np.maximum(np.exp(bilinear(table, rows, columns)), 10 ** (LEAST_CHANGE_DB / 10))
