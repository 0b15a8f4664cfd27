"""Finds the highest echo at each range and bearing of a view, and the top of its profile.

Ground or a wire is thin, and gives the beam's own shape. A mast or a wall is upright, and gives
that shape drawn out. Many such shapes are fitted, and weighed by their likelihood under speckle.
Lengths are in spreads: standard deviations of the beam's power.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.modes.real_beam.alignment import View
from onboard.modes.real_beam.pattern import Cut
from onboard.modes.real_beam.power import CHUNK_SAMPLES, SURE, deviations, gaussian_weights

LEAD, LENGTH = 1.5, 16  # of a profile: before the first row that shows the echo, and in all
_SIDELOBE = 0.004  # of the strongest power in a row or column, which counts as noise there
_LEAST_RATIO = 4.0  # of an echo to the noise
_SMOOTHING = 0.6
_SMOOTHED = 1 + _SMOOTHING**2  # the variance of a smoothed echo
_FADED = 0.15  # of an echo's power, where it has ended
_TOPS = np.arange(-2, 5, 1 / 6)  # from the first row that shows the echo
_HIGHEST_SEEN = -0.5  # a top above this would have shown, unless the scan ends there
_LENGTHS = (1.0, 2.0, 3.0, 4.5, 6.5, 9.0, 14.0)  # of a shaft
# The power of the head and of the foot, against that of one spread of the shaft.
_ENDS = [*product((0, 1.5), (0, 4, 30)), (5, 0), (5, 8)]
_THIN_ODDS = 30.0  # for thin against upright, before the fit
_LEAST_VARIANCE = 0.02  # of a power, against its square
_MOST_ALIKE = 0.8  # the correlation of speckle from one row to the next


class Profiles(NamedTuple):
    """Some echoes of a view. Rows count as in the view."""

    range_bin: NDArray
    column: NDArray  # of the echo's source, with a fraction
    start: NDArray  # the first row that shows the echo
    first: NDArray  # the first and last of the measured rows around it
    last: NDArray
    level: NDArray  # [profile, row of the profile]: the logarithm of the power
    weight: NDArray  # of each level; 0 outside the echo
    peak: NDArray
    is_raised: NDArray  # there is another echo below it
    is_cut: NDArray  # it has not faded by `first`, so its top was not seen


def profile_rows(spread: float) -> NDArray:
    """The rows of a profile, counted from its `start`. `spread` is in rows."""
    return np.arange(math.ceil(LENGTH * spread)) - math.ceil(LEAD * spread)


def profiles(view: View, spread: float, channels: int) -> Profiles:
    """The view's echoes, each only in the columns of its source."""
    bins, columns, rows = view.total.shape
    across, down = (
        gaussian_weights(np.arange(side), np.arange(side), _SMOOTHING * cells).astype(np.float32)
        for side, cells in ((columns, spread / view.column_cells), (rows, spread))
    )
    some = across @ view.count[:: 1 + bins // 16] @ down
    least_count = 0.45 * np.percentile(some[some > 0], 75) if some.any() else 0
    parts, chunk = [], max(CHUNK_SAMPLES // 2 // (columns * max(rows, int(LENGTH * spread))), 1)
    for start in range(0, bins, chunk):
        total, count = (across @ it[start : start + chunk] for it in (view.total, view.count))
        wide = count @ down
        smooth = np.where(wide > least_count, total @ down / np.maximum(wide, 1e-9), np.nan)
        is_sure = deviations(smooth, 2 * channels * wide + 1e-3) > SURE
        found = _highest(total, count, smooth, is_sure, spread, view.column_cells)
        parts.append(found._replace(range_bin=found.range_bin + start))
    return Profiles(*map(np.concatenate, zip(*parts, strict=True)))


def _floor(smooth: NDArray, spread_columns: float) -> NDArray:
    """The noise, and what strong echoes put in their sidelobes and some way beside them."""
    strongest = np.maximum(smooth.max(axis=1, keepdims=True), smooth.max(axis=2, keepdims=True))
    spill, reach = _SIDELOBE * strongest, math.ceil(3 * spread_columns)
    for shift in range(reach, min(reach + math.ceil(1.5 * spread_columns), smooth.shape[1])):
        share = math.exp(-((shift / spread_columns) ** 2) / (2.2 * _SMOOTHED))
        np.maximum(spill[:, shift:], share * smooth[:, :-shift], out=spill[:, shift:])
        np.maximum(spill[:, :-shift], share * smooth[:, shift:], out=spill[:, :-shift])
    return 1 + spill


def _highest(
    total: NDArray, count: NDArray, smooth: NDArray, is_sure: NDArray, spread: float, cells: int
) -> Profiles:
    """The profiles of `[range bin, column, row]`, whose columns are so many `cells` apart.

    `total` and `count` are smoothed across, and `smooth` both ways. It is NaN where unmeasured.
    """
    is_measured, smooth = np.isfinite(smooth), np.nan_to_num(smooth)
    ratio = smooth / _floor(smooth, spread / cells)
    is_echo, rows = is_sure & (ratio > _LEAST_RATIO), np.arange(smooth.shape[2])
    range_bin, column = np.nonzero(is_echo.any(axis=2))
    start = is_echo[range_bin, column].argmax(axis=1)[:, None]

    # Across, the slope of the logarithm points to the source. It is read near the echo's top.
    beside = smooth[range_bin, np.clip(column + np.array([[-1], [1]]), 0, smooth.shape[1] - 1)]
    near_top = (rows >= start) & (rows <= start + 1.5 * spread) & (beside > 0).all(axis=0)
    left, right = (np.maximum(beside - 1, 0.1) * near_top).sum(axis=2) + 1e-9
    aside = np.log(right / left) / 2 * _SMOOTHED * (spread / cells) ** 2
    is_own = (abs(aside) < max(0.75, 0.4 * spread / cells)) & near_top.any(axis=1)
    at, start, aside = (range_bin[is_own], column[is_own]), start[is_own], aside[is_own]
    total, count, smooth, ratio, is_measured = (
        it[at] for it in (total, count, smooth, ratio, is_measured)
    )
    first = np.where(~is_measured & (rows < start), rows, -1).max(axis=1, keepdims=True) + 1
    last = np.where(~is_measured & (rows > start), rows, len(rows)).min(axis=1, keepdims=True) - 1
    upper = np.where(rows <= first + 4 * spread, smooth, 0).max(axis=1, keepdims=True)
    is_cut = (start == first) & (np.take_along_axis(smooth, first, 1) > _FADED * upper)

    # The echo runs to where, past a peak, it has faded and rises again.
    highest = np.maximum.accumulate(np.where(rows >= start, smooth, 0), axis=1)
    is_valley = (smooth < _FADED * highest) & (np.diff(smooth, axis=1, append=np.inf) >= 0)
    stop = (is_valley | (rows == last)).argmax(axis=1)[:, None]
    is_raised = (is_echo[at] & (rows > stop + spread)).any(axis=1)
    stop = stop - spread * (is_raised[:, None] & (np.take_along_axis(ratio, stop, 1) > 2))

    window = start + profile_rows(spread)
    total, count, smooth, ratio = (
        np.take_along_axis(it, window.clip(0, rows[-1]), 1) for it in (total, count, smooth, ratio)
    )
    inside = (window >= first) & (window <= stop) & (count > 0) & (ratio > 1.5)
    usual = (count * inside).sum(axis=1) / np.maximum(inside.sum(axis=1), 1) + 1e-9
    weight = inside * (1 - 1 / np.maximum(ratio, 1)) ** 2 * np.minimum(count / usual[:, None], 1)
    power = np.maximum(total / np.maximum(count, 1e-9) - 1, 0.1 * np.maximum(ratio, 1))
    found = Profiles(
        range_bin=at[0],
        column=at[1] + aside,
        start=start[:, 0],
        first=first[:, 0],
        last=last[:, 0],
        level=np.log(power, dtype=np.float32),
        weight=weight.astype(np.float32),
        peak=(smooth * inside).max(axis=1),
        is_raised=is_raised,
        is_cut=is_cut[:, 0],
    )
    return Profiles(*(it[inside.sum(axis=1) >= 4] for it in found))


class Shapes:
    """The profiles that a beam of this `cut`, `width` times as wide, would give."""

    def __init__(self, cut: Cut, spread: float, width: float, upright: bool) -> None:
        step = _TOPS[1] - _TOPS[0]
        below = np.arange(-LENGTH, 2 * LENGTH, step) * spread  # from the top to the boresight
        kinds = [thin := cut(-below / width)[0] ** 2]
        for length in _LENGTHS if upright else ():
            count = round(length / step)
            shaft = np.convolve(thin, np.ones(count) / count)[: len(thin)]
            kinds += [shaft + (a * thin + b * np.roll(thin, count)) / length for a, b in _ENDS]
        offsets = profile_rows(spread) - spread * _TOPS[:, None]
        levels = [np.interp(offsets, below, np.log(it / it.max() + 1e-5)) for it in kinds]
        self._levels = np.concatenate(levels, dtype=np.float32)  # [shape, row], thin ones first
        self._inverse, self._tops = np.exp(-self._levels.T), np.tile(_TOPS, len(kinds))

    def misfits(self, level: NDArray, weight: NDArray) -> NDArray:
        """The deviance `[profile, shape]` of speckled power, at the best brightness."""
        total = weight.sum(axis=1, keepdims=True)
        power = np.exp(level - (weight * level).sum(axis=1, keepdims=True) / total)
        misfits = np.log((weight * power / total) @ self._inverse) * total
        return 2 * (misfits + weight @ self._levels.T)

    def tops(self, level: NDArray, weight: NDArray, is_cut: NDArray) -> NDArray:
        """`[(top, its standard deviation, the chance that the echo is thin), profile]`."""
        misfits = self.misfits(level, weight)
        misfits[~is_cut[:, None] & (self._tops < _HIGHEST_SEEN)] = np.inf
        least, count = misfits.min(axis=1), np.count_nonzero(weight, axis=1)
        # Where speckle changes slowly, as straight ahead or in a hover, several rows count as one.
        left = level - self._levels[misfits.argmin(axis=1)]
        left = (left - np.average(left, axis=1, weights=weight)[:, None]) * np.sqrt(weight)
        alike = (left[:, 1:] * left[:, :-1]).sum(axis=1) / ((left**2).sum(axis=1) + 1e-9)
        alike = np.clip(alike + 3 / count, 0.1, _MOST_ALIKE)
        variance = np.maximum(least / (count - 3), _LEAST_VARIANCE) * (1 + alike) / (1 - alike)
        scores = (least[:, None] - misfits) / (2 * variance[:, None]).astype(np.float32)
        odds = np.exp(np.maximum(scores, -60))
        thin = odds[:, : len(_TOPS)]
        thin *= _THIN_ODDS * (len(self._tops) / len(_TOPS) - 1)
        total, first, second = (odds @ np.vander(self._tops, 3, increasing=True)).T
        top, step = first / total, _TOPS[1] - _TOPS[0]
        error = np.sqrt(np.maximum(second / total - top**2, 0) + step**2 / 12)
        return np.array([top, error, thin.sum(axis=1) / total])
