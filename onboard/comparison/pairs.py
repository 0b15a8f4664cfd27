"""Judges one leg of BEFORE against one of AFTER: registers them, levels them and finds change."""

import math
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from onboard.comparison import detection
from onboard.comparison.blocks import Window, places_m
from onboard.comparison.detection import MARGIN, Image, windowed
from onboard.comparison.levelling import Levelling
from onboard.comparison.passes import Pass
from onboard.comparison.registration import Offsets, register
from onboard.products.canvas import BLOCK, Block

MOST_ASPECT_DEG = 15.0  # between the lines of sight
SEARCH_M = 20.0
_SEARCH_PIXELS = 8, 128  # at least and at most

_KNOT_STEP = 32  # pixels between the places at which sight and offset are worked out
_CELL = 16  # pixels a side, of the squares whose brightness levels a pair
_SPLINE_REACH = 2  # pixels
_LIFTS = 1.1, 4.0  # of one run's noise over the other's: what is ignored, and the most allowed
_INNER = np.s_[..., MARGIN:-MARGIN, MARGIN:-MARGIN]


class Standing(IntEnum):
    """How far a pixel got toward being judged. Of several pairs of legs, the best one counts."""

    SEEN_ONCE = 1
    OTHER_SIDE = 2
    DOUBTFUL = 3
    UNREGISTERED = 4
    JUDGED = 5


class Findings(NamedTuple):
    """The layers of a comparison, each [row, column]."""

    merit: NDArray  # a `Standing`, plus under 1 for the looks. NaN where no run saw the ground
    verdict: NDArray  # +1 came, -1 went, 0 neither. This and the next three are NaN unless judged
    least_db: NDArray  # the least change of a small thing that would have been found
    unlike: NDArray  # 1 where the runs differ all around by more than speckle can
    after_db: NDArray  # registered and levelled
    before_db: NDArray  # wherever BEFORE saw the ground

    @property
    def change_db(self) -> NDArray:
        return self.after_db - self.before_db


class _Aligned(NamedTuple):
    """Both legs in one window, on the pixels of BEFORE."""

    before: Image
    after: Image
    standing: NDArray
    out: NDArray  # the distance from the track of BEFORE, in heights
    lift: NDArray  # the weight of the looks of BEFORE over that of AFTER


class Pair:
    """Two legs, and the blocks of ground that both saw from much the same side."""

    def __init__(self, before: Pass, after: Pass, pixel_m: float) -> None:
        self._before, self._after, self._pixel_m = before, after, pixel_m
        self._shared = [block for block in before.layers if block in after.layers]
        self._alike = {
            block for block in self._shared if _is_alike(*self._sights(Window.of(block))).any()
        }
        search = int(np.clip(math.ceil(SEARCH_M / pixel_m), *_SEARCH_PIXELS))
        self.offsets: Offsets | None = register(
            before.power_db, after.power_db, sorted(self._alike), search
        )
        self._levels = self._levelling()

    def findings(self, alarms_per_pixel: float) -> Iterator[tuple[Block, Findings]]:
        for block in self._shared:
            if self._levels and block in self._alike:
                yield block, self._judged(block, self._levels, alarms_per_pixel)
            else:
                standing = self._aligned(Window.of(block), None).standing
                yield block, unjudged(standing, self._before.layers[block][0])

    def _judged(self, block: Block, levels: Levelling, alarms_per_pixel: float) -> Findings:
        window = Window.of(block).widened(MARGIN)
        before, after, standing, out, lift = self._aligned(window, self.offsets)
        old, new, noise = before.power, after.power / levels.gain(out), levels.noise(out)
        # Evening out the beam's edge lifts its noise, and dark ground may be nothing but noise.
        old_noise = np.maximum(-noise, 0) + new * np.fmax(1 / lift / _LIFTS[0] - 1, 0)
        new_noise = np.maximum(noise, 0) + old * np.fmax(lift / _LIFTS[0] - 1, 0)
        before = Image(old, before.looks, old_noise, self._ghosts(self._before, window))
        after = Image(new, after.looks, new_noise, self._ghosts(self._after, window))
        outcome = detection.changes(before, after, alarms_per_pixel)
        verdict, least_db, unlike = np.array(outcome)[_INNER]
        standing = standing[_INNER]
        standing[(standing == Standing.JUDGED) & np.isnan(verdict)] = Standing.DOUBTFUL
        found = unjudged(standing, self._before.layers[block][0])
        judged = standing == Standing.JUDGED
        looks = np.minimum(before.looks, after.looks)[_INNER][judged]
        found.merit[judged] += 0.9 * looks / (looks + 4)
        found.verdict[judged] = verdict[judged]
        found.least_db[judged] = least_db[judged]
        found.unlike[judged] = unlike[judged]
        found.before_db[judged] = 10 * np.log10(before.power[_INNER][judged])
        found.after_db[judged] = 10 * np.log10(after.power[_INNER][judged])
        return found

    def _ghosts(self, leg: Pass, window: Window) -> NDArray:
        ghost_m = leg.track.ghost_m(places_m(_knots(window), self._pixel_m))
        return _between_knots((1j * ghost_m / self._pixel_m).astype(np.complex64))

    def _sights(self, window: Window) -> tuple[NDArray, NDArray]:
        at_m = places_m(_knots(window), self._pixel_m)
        return self._before.track.sight(at_m), self._after.track.sight(at_m)

    def _aligned(self, window: Window, offsets: Offsets | None) -> _Aligned:
        layers = self._before.layers.read(window.widened(1))
        old, (old_db, old_looks, old_weight) = _smoothed(layers)[1:-1, 1:-1], layers[:, 1:-1, 1:-1]
        shifts, is_good = offsets.at(_knots(window)) if offsets else (None, None)
        if shifts is None or is_good is None:
            new_db, new_looks, new_weight = self._after.layers.read(window)
            new, is_registered = np.full_like(old, np.nan), np.zeros(old.shape, bool)
            is_sound = (old_looks > 0) & (new_looks > 0)
        else:
            new, (new_db, new_looks, new_weight) = self._moved(
                window.pixels() + _between_knots(shifts)
            )
            is_registered, is_sound = _between_knots(is_good * 1.0) > 0.5, np.isfinite(old + new)
        lift = np.fmax(old_weight, 1e-4) / np.fmax(new_weight, 1e-4)
        is_sound &= np.maximum(lift, 1 / lift) < _LIFTS[1]
        sights = [_between_knots(sight.astype(np.float32)) for sight in self._sights(window)]
        steps = (
            np.isfinite(old_db + new_db),
            _is_alike(*sights),
            is_sound,
            is_registered,
        )
        standing = Standing.SEEN_ONCE + np.logical_and.accumulate(steps).sum(axis=0, dtype="f4")
        standing[np.isnan(old_db)] = np.nan

        # Near the track a cell is long on the ground, so a window holds fewer of them.
        old_sine, new_sine = (np.sqrt(np.maximum(1 - sight[2] ** 2, 0.01)) for sight in sights)
        return _Aligned(
            Image(old, np.fmax(old_looks, 1) * old_sine),
            Image(new, np.fmax(new_looks, 1) * new_sine),
            standing,
            old_sine / np.maximum(sights[0][2], 0.02),
            lift,
        )

    def _moved(self, pixels: NDArray) -> tuple[NDArray, NDArray]:
        """AFTER at these fractional pixels: its windowed power, and its layers.

        A spline keeps the speckle's spread, which a straight line would lessen between pixels.
        """
        window = Window.around(pixels.real, pixels.imag).widened(2 * _SPLINE_REACH)
        layers = self._after.layers.read(window)
        places = pixels.real - window.top, pixels.imag - window.left
        nearest = tuple(np.rint(each).astype(np.intp) for each in places)
        log = np.log(_smoothed(layers))
        known = np.isfinite(log)
        log[~known] = log[known].mean() if known.any() else 0
        power = np.exp(ndimage.map_coordinates(log, places, mode="mirror"))
        power[~ndimage.minimum_filter(known, 2 * _SPLINE_REACH + 1)[nearest]] = np.nan
        return power, layers[:, nearest[0], nearest[1]]

    def _levelling(self) -> Levelling | None:
        cells = [np.empty((3, 0))]
        for block in sorted(self._alike) if self.offsets else ():
            before, after, standing, out, _ = self._aligned(Window.of(block), self.offsets)
            layers = np.where(standing == Standing.JUDGED, [out, before.power, after.power], np.nan)
            count = BLOCK // _CELL
            means = layers.reshape(3, count, _CELL, count, _CELL).mean(axis=(2, 4))
            cells.append(means[:, np.isfinite(means[0])])
        out, old, new = np.concatenate(cells, axis=1)
        return Levelling(out, old, new) if len(out) else None


def unjudged(standing: NDArray, before_db: NDArray) -> Findings:
    verdict, least_db, unlike, after_db = np.full((4, *standing.shape), np.nan, np.float32)
    return Findings(standing.copy(), verdict, least_db, unlike, after_db, before_db)


def _smoothed(layers: NDArray) -> NDArray:
    power_db, looks, _ = layers
    return windowed(np.where(looks > 0, 10 ** (power_db / 10), np.nan))


def _is_alike(first: NDArray, second: NDArray) -> NDArray:
    return np.linalg.norm(first - second, axis=0) <= 2 * math.sin(math.radians(MOST_ASPECT_DEG / 2))


def _knots(window: Window) -> NDArray:
    """A lattice over a square window whose side is a multiple of the knots' step."""
    steps = np.arange(0, window.rows + 1, _KNOT_STEP)
    return np.add.outer(window.top + steps, 1j * (window.left + steps))


def _between_knots(values: NDArray) -> NDArray:
    """Interpolate values at the knots `[..., row, column]` to every pixel of their window."""
    count = values.shape[-1]
    steps = np.arange((count - 1) * _KNOT_STEP)[:, None] / _KNOT_STEP - np.arange(count)
    shares = np.maximum(1 - abs(steps), 0).astype(np.float32)
    return shares @ values @ shares.T
