"""Combining the legs of a circuit on the cells of one of them.

Each leg has judged its own ground, and those verdicts are combined, never made again from merged
heights. A leg may clear what another could not see, but not what another saw to be wrong.

Each leg's offset, tilt and slow drift against the others are taken out. Heights are then weighted
by their noise, and keep the level of the leg whose cells they are combined on.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, gaussian_filter, map_coordinates

from onboard.modes.landing.config import LandingConfig
from onboard.modes.landing.error_budget import slope_error, systematic_error_m
from onboard.modes.landing.ground import (
    BY_RANK,
    CLEAR,
    FINDING_RANK,
    HAZARD,
    RANKS,
    UNKNOWN,
    Cells,
    Ground,
    Reason,
    least_bump_m,
    steepest,
)

_HAZARD_RANK = len(Reason)  # is added to the rank of a hazard's reason
_SIGMAS = 3.0  # beyond which two legs differ by more than their errors
_LEAST_TILT = np.radians(0.2)  # that a fit can tell from none
_LEAST_SHARED = 10  # cells, to tie one leg's heights to another's
_FIT_SCALES_M = np.inf, 1.0, 0.5, 0.25, 0.12, 0.06, 0.06  # of the residuals that still count
_TILT_PRIOR_M = 5.0  # a cell's misfit over the usual tilt; it steadies a fit to a narrow strip
_DRIFT_M = 4.0  # over which the nav's errors, and so a leg's offset, stay the same


@dataclass(frozen=True)
class Combined:
    """The ground that all the legs show, on the cells and the level of one of them."""

    ground: Ground
    total_error_m: NDArray  # of each height: noise and the whole error budget
    slope_error: NDArray  # [column], as a tangent
    clear_by: dict[int, NDArray]  # the cells that each leg saw clear, by its number
    excess_tilt: float  # between legs, as a tangent, or 0 if the error budget explains it


def barred(ground: Ground) -> NDArray:
    """The cells that no other leg may clear."""
    return _ranks(ground) >= FINDING_RANK


def combine(own: Ground, others: Iterable[Ground], config: LandingConfig) -> Combined:
    """Add what other legs measured to one leg's ground. Only one of them is held at a time."""
    cells, ground = own.cells, Ground(own.cells, own.layers.copy())
    best = worst = _ranks(own)
    clear_by, heights = {cells.leg.number: best == 0}, _Heights(ground, config)
    for other in others:
        ranks, seen = _resampled(other, cells)
        best, worst = np.minimum(best, ranks), np.maximum(worst, ranks)
        clear_by[other.cells.leg.number] = ranks == 0
        np.fmax(ground.headroom, seen.headroom, out=ground.headroom)
        heights.add(seen, other.cells)
    if len(clear_by) > 1:
        ranks = np.where(worst >= FINDING_RANK, worst, best)
        # Either leg's slopes may be out by as much as they differ.
        ground.headroom[:] -= heights.excess_tilt / steepest(config.landing)
        doubted = binary_dilation(heights.disputed, np.ones((3, 3))) | (ground.headroom <= 0)
        ranks[doubted & (ranks < FINDING_RANK)] = RANKS[Reason.DISAGREEMENT]
        ground.reason[:] = BY_RANK[ranks % _HAZARD_RANK]
        ground.hazard[:] = np.select([ranks >= _HAZARD_RANK, ranks > 0], [HAZARD, UNKNOWN], CLEAR)
        ground.headroom[ranks > 0] = np.nan
        ground.height_m[heights.disputed] = ground.error_m[heights.disputed] = np.nan
    total_m = np.hypot(ground.error_m, heights.systematic_m).astype(np.float32)
    slopes = np.maximum(heights.slope_error, heights.excess_tilt)
    return Combined(ground, total_m, slopes, clear_by, heights.excess_tilt)


def _ranks(ground: Ground) -> NDArray:
    """Each cell's verdict as a number that grows from clear, through unseen, to a hazard."""
    ranks = np.maximum(RANKS[ground.reason.astype(np.intp)], 1) * (ground.hazard != CLEAR)
    return (ranks + _HAZARD_RANK * (ground.hazard == HAZARD)).astype(np.uint8)


def _resampled(other: Ground, cells: Cells) -> tuple[NDArray, Ground]:
    """Another leg on these cells: the worst verdict that reaches into each, and its layers."""
    # What lies beyond the other leg's grid falls on a rim of unseen cells.
    rimmed = other.on(
        other.cells.with_rows(other.cells.first_row - 1, other.cells.stop_row + 1).widened(1)
    )
    theirs, ranks, seen = _ranks(rimmed), np.zeros(cells.shape, np.uint8), Ground.unknown(cells)
    seen.headroom[:] = np.inf
    for index in rimmed.cells.overlapped(cells, *np.indices(cells.shape)):
        under = np.ravel_multi_index(index, theirs.shape, mode="clip")
        np.maximum(ranks, theirs.take(under), out=ranks)
        np.minimum(seen.headroom, rimmed.headroom.take(under), out=seen.headroom)
    place = np.array(other.cells.position(*cells.places_m()))
    for name in "height_m", "error_m", "brightness_db":
        map_coordinates(getattr(other, name), place, getattr(seen, name), order=1, cval=np.nan)
    return ranks, seen


class _Heights:
    """Merges legs' heights and brightness into a `Ground`, each height weighted by its noise."""

    def __init__(self, ground: Ground, config: LandingConfig) -> None:
        self._ground, self._config = ground, config
        cells = ground.cells
        self._level_m = self._systematic_m(cells)  # of the leg whose level the heights keep
        self._legs = np.isfinite(ground.height_m).astype(np.float32)
        self.systematic_m = self._level_m.copy()
        self.slope_error = slope_error(config, cells.leg.height_m, abs(cells.outward_m))
        self.disputed = np.zeros(cells.shape, bool)
        self.excess_tilt = 0.0

    def add(self, seen: Ground, source: Cells) -> None:
        """Merge what the leg of `source` has `seen`, less its offset from the heights so far."""
        ground, theirs_m = self._ground, self._systematic_m(source)
        apart_m = seen.height_m - ground.height_m
        shared = np.isfinite(apart_m)
        new = np.isfinite(seen.height_m) & ~shared
        if shared.sum() >= _LEAST_SHARED:
            noise_m = np.hypot(seen.error_m, ground.error_m)
            tolerance_m = least_bump_m(self._config.landing) + _SIGMAS * noise_m
            offset_m, tilt = _offset_m(apart_m, tolerance_m, ground.cells.cell_m)
            seen.height_m[:] -= offset_m
            self.disputed |= abs(apart_m - offset_m) > tolerance_m
            if tilt > _SIGMAS * np.sqrt(2) * np.median(self.slope_error) + _LEAST_TILT:
                self.excess_tilt = max(self.excess_tilt, tilt)
            # An offset that the budget cannot explain is itself the better measure of the error.
            unexplained = abs(offset_m) > _SIGMAS * np.hypot(self._level_m, theirs_m)
            np.maximum(self.systematic_m, unexplained * abs(offset_m), out=self.systematic_m)
            share = np.where(shared, ground.error_m**2 / np.maximum(noise_m**2, 1e-12), 0)
            ground.height_m[shared] += (share * (apart_m - offset_m))[shared]
            ground.error_m[:] *= np.sqrt(1 - share)
        else:
            self.systematic_m[new] = theirs_m[new]
        ground.height_m[new], ground.error_m[new] = seen.height_m[new], seen.error_m[new]
        # A shadow is no measure of the ground's brightness, so only legs with a height count.
        lit = np.isfinite(seen.height_m + seen.brightness_db)
        self._legs += lit
        step_db = (seen.brightness_db - ground.brightness_db) / np.maximum(self._legs, 1)
        ground.brightness_db[lit] += step_db[lit]
        np.copyto(ground.brightness_db, seen.brightness_db, where=np.isnan(ground.brightness_db))

    def _systematic_m(self, source: Cells) -> NDArray:
        """The error budget of the leg of `source`, at each of the ground's cells."""
        _, column = source.position(*self._ground.cells.places_m())
        by_column_m = systematic_error_m(self._config, source.leg.height_m, abs(source.outward_m))
        return np.interp(column, np.arange(source.columns), by_column_m)


def _offset_m(apart_m: NDArray, tolerance_m: NDArray, cell_m: float) -> tuple[NDArray, float]:
    """The smooth part of two legs' difference at every cell, and its tilt as a tangent.

    It is the plane that most shared cells fit, and then the slow drift of those that agree with it.
    """
    shared = np.isfinite(apart_m)
    places_m = np.moveaxis(np.indices(apart_m.shape), 0, -1) * cell_m
    terms = np.insert(places_m - places_m[shared].mean(axis=0), 0, 1, axis=-1)
    used, values_m, plane = terms[shared], apart_m[shared], np.zeros(3)
    prior = np.diag([0, _TILT_PRIOR_M**2, _TILT_PRIOR_M**2])
    for scale_m in _FIT_SCALES_M:
        weighted = used.T / (1 + ((values_m - used @ plane) / scale_m) ** 2)
        plane = np.linalg.solve(weighted @ used + prior, weighted @ values_m)
    rest_m = apart_m - terms @ plane
    agrees = abs(rest_m) < tolerance_m
    sums_m, counts = (
        gaussian_filter(np.where(agrees, it, 0.0), _DRIFT_M / cell_m, mode="constant", truncate=3)
        for it in (rest_m, 1)
    )
    return terms @ plane + sums_m / (counts + 0.01), float(np.hypot(*plane[1:]))
