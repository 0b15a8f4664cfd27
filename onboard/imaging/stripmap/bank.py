"""The bank of matched filters: a block of lines in, a block of image out."""

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.imaging import lanes
from onboard.imaging.sizes import LANES, whole_lanes
from onboard.imaging.spectra import transform
from onboard.imaging.stripmap.design import Recipe, Tables, design
from onboard.imaging.stripmap.geometry import INTERPOLATION_TAPS, Geometry

_OTHER_STAGES_CORES = 2
_MAX_THREADS = 4


def spare_threads() -> int:
    return int(np.clip(len(os.sched_getaffinity(0)) - _OTHER_STAGES_CORES, 1, _MAX_THREADS))


class Bank:
    """Fill `lines[line, range bin]`, call `focus`, and read `image[line, column]`.

    The two share their memory. Both are circular along the track.
    """

    def __init__(self, geometry: Geometry, recipe: Recipe, threads: int = 1) -> None:
        self.recipe = recipe
        self._tables = tables = design(geometry, recipe)
        bins, columns = geometry.grid.bins, geometry.columns
        # An odd count of cache lines in a row keeps a column from crowding into one cache set.
        self._block = np.zeros((recipe.lines, whole_lanes(max(bins, columns)) | LANES), "c8")
        self.lines, self.image = self._block[:, :bins], self._block[:, :columns]
        self._unlit = np.setdiff1d(np.arange(recipe.lines), tables.rows)

        self._threads = threads
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        cuts = np.linspace(0, len(tables.rows), threads + 1).astype(int)
        length = whole_lanes(max(bins + 2 * tables.padding, columns)) + 4 * INTERPOLATION_TAPS
        self._shares = [(a, b, np.zeros((3, length), "c8")) for a, b in pairwise(cuts)]
        self._filter((0, 0, self._shares[0][2]))  # loads the kernel

    def focus(self) -> None:
        transform(self.lines, axis=0, threads=self._threads)
        list((self._pool.map if self._pool else map)(self._filter, self._shares))
        self.image[self._unlit] = 0
        transform(self.image, axis=0, inverse=True, threads=self._threads)

    def _filter(self, share: tuple[int, int, NDArray]) -> None:
        first, stop, scratch = share
        _filter_rows(self._block, self.lines.shape[1], self._tables, first, stop, scratch)


@njit(cache=True, nogil=True)
def _filter_rows(
    block: NDArray, bins: int, tables: Tables, first: int, stop: int, scratch: NDArray
) -> None:
    """Turn Doppler rows of range bins into Doppler rows of image columns, in place."""
    padded, shifted, bands = scratch[0], scratch[1], scratch[2]
    line = padded[INTERPOLATION_TAPS // 2 - 1 :]  # an interpolator reads this far back
    upsampling = len(tables.shifts)
    for row in range(first, stop):
        doppler_row = block[tables.rows[row]]
        for start in range(0, bins, LANES):
            lanes.store(line, tables.padding + start, lanes.load(doppler_row, start))
        if upsampling == 1:
            _filter_bands(line, tables, row, 0, bands)
            for start in range(0, tables.edges[-1], LANES):
                lanes.store(doppler_row, start, lanes.load(bands, start))
            continue
        for sub_bin in range(upsampling):
            if sub_bin:
                for start in range(0, bins + 2 * tables.padding, LANES):
                    lanes.store(shifted, start, _convolved(padded, start, tables.shifts[sub_bin]))
            _filter_bands(shifted if sub_bin else line, tables, row, sub_bin, bands)
            for column in range(tables.edges[-1]):
                doppler_row[column * upsampling + sub_bin] = bands[column]


@njit(inline="always")
def _filter_bands(line: NDArray, tables: Tables, row: int, sub_bin: int, out: NDArray) -> None:
    """A band's last vector spills into the next band, which then writes over it."""
    twists = tables.twists[row, sub_bin]
    for band in range(len(tables.edges) - 1):
        taps, source, target = tables.taps[row, band], tables.starts[row, band], tables.edges[band]
        for offset in range(0, tables.edges[band + 1] - target, LANES):
            focused = _convolved(line, source + offset, taps)
            lanes.store(out, target + offset, lanes.multiply(focused, lanes.load(twists, offset)))


@njit(inline="always")
def _convolved(line: NDArray, start: int, taps: NDArray) -> Any:
    real, imaginary = lanes.zeros(), lanes.zeros()
    for index in range(len(taps)):
        values = lanes.load(line, start + index)
        real = lanes.add_scaled(real, values, taps[index].real)
        imaginary = lanes.add_scaled(imaginary, values, taps[index].imag)
    return lanes.add_times_j(real, imaginary)
