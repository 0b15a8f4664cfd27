"""From a pair of images to a grid of heights, their errors and hazards.

`measure` runs the whole chain. The rest is geocoding: the absolute phase puts each post at its true
place on the ground, and the posts are averaged in cells.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.geometry.leg import Leg
from onboard.modes.landing.config import LandingConfig
from onboard.modes.landing.cover import Cover
from onboard.modes.landing.edges import hidden_edges
from onboard.modes.landing.error_budget import slope_error
from onboard.modes.landing.ground import Cells, Ground, classify
from onboard.modes.landing.interferogram import Interferogram, form_interferogram, trust
from onboard.modes.landing.pair import Pair
from onboard.modes.landing.plan import columns_beside
from onboard.modes.landing.unwrap import Tie, extrapolate, resolve_ambiguity, unwrap

_SAMPLES = 3  # each way in a cell, which is measured only if all of them are
_BOUND_SIGMAS = 4.0  # of a cell's error, which is about half a post's
_MOST_OFF_FAN = 0.5  # of the angle between Doppler ambiguities
_LONGEST_STRIDE = 3.0  # between posts, times that on level ground: beyond it lies shadow


def _cell_heights_m(
    interferogram: Interferogram, places_m: tuple[NDArray, NDArray], cells: Cells
) -> tuple[NDArray, NDArray]:
    """Each cell's height and its error, from the posts' places. NaN stays unknown."""
    place_m, along_m = places_m
    values = np.stack([along_m, place_m.imag, _variance_m2(interferogram, cells.cell_m)], axis=1)
    strides_m = _LONGEST_STRIDE * np.gradient(interferogram.view.level_m, axis=1)
    wanted_m = _samples_m(cells.first_column, cells.columns, cells.cell_m)
    columns = _resampled(wanted_m, place_m.real.copy(), values, strides_m).T
    along_m, values = columns[:, 0].copy(), columns[:, 1:].copy()
    strides_m = np.full(along_m.shape, _LONGEST_STRIDE * np.gradient(interferogram.along_m))
    wanted_m = _samples_m(cells.first_row, cells.rows, cells.cell_m)
    samples = _resampled(wanted_m, along_m, values, strides_m).T
    means = samples.reshape(cells.rows, _SAMPLES, 2, cells.columns, _SAMPLES).mean(axis=(1, 4))
    return means[:, 0], np.sqrt(means[:, 1])


def _height_bounds_m(interferogram: Interferogram, cycles: NDArray, cells: Cells) -> NDArray:
    """Heights that each cell surely falls to and surely reaches, as [2, row, column], or NaN."""
    place_m, along_m = _places_m(interferogram, cycles)
    row = along_m // cells.cell_m - cells.first_row
    column = place_m.real // cells.cell_m - cells.first_column
    seen = cells.holds(row, column)
    noise_m = _BOUND_SIGMAS * np.sqrt(_variance_m2(interferogram, cells.cell_m))
    index = row[seen].astype(int), column[seen].astype(int)
    bounds_m = np.full((2, *cells.shape), np.nan)
    np.fmin.at(bounds_m[0], index, (place_m.imag + noise_m)[seen])
    np.fmax.at(bounds_m[1], index, (place_m.imag - noise_m)[seen])
    return bounds_m


def _places_m(interferogram: Interferogram, cycles: NDArray) -> tuple[NDArray, NDArray]:
    """Each post's place across the track, and how far along the leg it lies."""
    # Off the level, the channels see a point a little apart, and the phase belongs between them.
    view = interferogram.view
    level_k = np.gradient(view.flat_earth_cycles, view.range_m, axis=-1)
    place_m = view.place_m(cycles * (1 + level_k * view.wavelength_m / 4))
    return place_m, interferogram.along_m[:, None] + view.ahead_of_m(place_m)


def _astray(interferogram: Interferogram, cycles: NDArray, alias_sine: float) -> NDArray:
    """The measured posts that may have been focused at a wrong Doppler, and so be out of place.

    Whatever its height, ground lies in the beam's fan when it is seen. A post that is placed off
    the fan of the others has been given another Doppler ambiguity.
    """
    view, known = interferogram.view, np.isfinite(cycles)
    if not known.any():
        return known
    place_m, (out, along, up) = view.place_m(cycles), interferogram.nose.T[..., None]
    sight_m = place_m - view.antenna_m
    off = (out * sight_m.real + along * view.ahead_of_m(place_m) + up * sight_m.imag) / view.range_m
    is_off = abs(off - np.median(off[known])) > _MOST_OFF_FAN * alias_sine
    return known & is_off


def _samples_m(first: int, count: int, cell_m: float) -> NDArray:
    return (first + (np.arange(count * _SAMPLES) + 0.5) / _SAMPLES) * cell_m


def _variance_m2(interferogram: Interferogram, cell_m: float) -> NDArray:
    """For each post, the variance of the height of a cell whose posts are all like it."""
    return interferogram.view.height_variance_m2(
        interferogram.coherence, interferogram.looks_per_m2, cell_m
    )


@njit(cache=True, nogil=True)
def _resampled(wanted_m: NDArray, at_m: NDArray, values: NDArray, strides_m: NDArray) -> NDArray:
    """Interpolate `values[line, kind, post]`, which lie `at_m[line, post]`, to `wanted_m`.

    Layover and shadow give NaN, and so does ground that the beam swung back over.
    """
    lines, kinds, posts = values.shape
    out, in_order = np.full((lines, kinds, len(wanted_m)), np.nan), np.empty(posts, np.bool_)
    for line in range(lines):
        # Posts that are out of order lie over one another.
        own_m, index = at_m[line], 0
        farthest_m, nearest_m = -np.inf, np.inf
        for post in range(posts):
            in_order[post] = own_m[post] > farthest_m
            farthest_m = own_m[post] if in_order[post] else farthest_m
        for post in range(posts - 1, -1, -1):
            in_order[post] &= own_m[post] < nearest_m
            nearest_m = own_m[post] if own_m[post] < nearest_m else nearest_m
        for post in range(1, posts):
            stride_m = own_m[post] - own_m[post - 1]
            if not (in_order[post - 1] and in_order[post] and stride_m < strides_m[line, post]):
                continue
            while index < len(wanted_m) and wanted_m[index] <= own_m[post]:
                share = (wanted_m[index] - own_m[post - 1]) / stride_m
                if share > 0:
                    for kind in range(kinds):
                        before, after = values[line, kind, post - 1], values[line, kind, post]
                        out[line, kind, index] = before + share * (after - before)
                index += 1
    return out


@dataclass(frozen=True)
class Measured:
    """The ground that one block shows, with the interferogram that it came from."""

    ground: Ground
    interferogram: Interferogram
    trusted: NDArray  # [row, column] of posts
    cycles: NDArray  # the same: the absolute phase, NaN where it is in doubt
    astray: NDArray  # the same: refused, since the beam's direction is in doubt

    def tie(self, along_m: float) -> Tie:
        """The row of posts whose middle is nearest to `along_m`, as ties for the next block."""
        feet_m = self.interferogram.feet_m
        row = abs((feet_m[:, 0] + feet_m[:, -1]) / 2 - along_m).argmin()
        return Tie(int(self.interferogram.lines[row]), self.cycles[row].astype(np.float32))


def measure(pair: Pair, rows: range, config: LandingConfig, tie: Tie | None = None) -> Measured:
    """Measure these rows of cells. `tie` is from a block that overlaps the images."""
    landing = config.landing
    interferogram = form_interferogram(pair, config)
    trusted, lit = trust(interferogram, landing.min_coherence)
    plain = trusted & ~hidden_edges(interferogram, lit, landing.cell_m)
    cycles, regions = unwrap(interferogram.cycles, interferogram.coherence, plain)
    cycles = resolve_ambiguity(interferogram, cycles, regions, landing.level_tolerance_m, tie)
    astray = _astray(interferogram, cycles, pair.alias_sine) | (trusted & ~interferogram.is_sure)
    cycles[astray] = np.nan
    cells = _cells_beside(pair.leg, config, rows)
    height_m, error_m = _cell_heights_m(interferogram, _places_m(interferogram, cycles), cells)
    bounds_m = _height_bounds_m(
        interferogram, extrapolate(cycles, interferogram.cycles, lit), cells
    )
    cover = Cover(interferogram, cells, height_m)
    gaps = cover.reasons(trusted, lit, cycles, astray)
    tilt = slope_error(config, pair.leg.height_m, cells.outward_m)
    classes = classify(height_m, error_m, landing, bounds_m, gaps, tilt)
    layers = np.array([height_m, error_m, *classes, cover.brightness_db(config)], np.float32)
    return Measured(Ground(cells, layers), interferogram, trusted, cycles, astray)


def _cells_beside(leg: Leg, config: LandingConfig, rows: range) -> Cells:
    cell_m, columns = config.landing.cell_m, columns_beside(config, leg.height_m)
    return Cells(
        leg=leg,
        side=config.radar.side,
        cell_m=cell_m,
        first_row=rows.start,
        rows=len(rows),
        first_column=columns.start,
        columns=len(columns),
    )
