"""The FFT along rows, with chosen and weighted bins, that range compression and patches use."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numba import njit, typeof, types
from numpy.typing import ArrayLike, NDArray

from onboard.dsp import lanes
from onboard.dsp.fft import Plan, forward, gather_rows, plan, strip_for
from onboard.dsp.lanes import load_split, store
from onboard.dsp.sizes import LANES, SAMPLE_BYTES

_NARROW = 0.11  # cycles a sample, either side of zero, that the half-band filter passes
_REACH = 5  # of its taps. The middle one is 1, and the even ones are 0
_TERMS = 2 * np.cos(
    2 * np.pi * np.outer(_NARROW * np.cos(np.linspace(0, np.pi, 64)), (1, 3, _REACH))
)
_H1, _H3, _H5 = np.linalg.lstsq(_TERMS, np.ones(len(_TERMS)))[0].astype(np.float32)


class RowTransform:
    """out[row, i] = weights[i] * FFT(rows[row], length)[picks[i]], for an even count of picks.

    Rows shorter than `length` are padded with zeros. Picks count modulo the length, so negative
    ones give the unscaled inverse transform. Where all picks lie near zero, as for echoes that are
    sampled far faster than their band, the rows are first decimated by two. That saves a quarter of
    the work, and errs by under -60 dB.
    """

    def __init__(self, length: int, picks: ArrayLike, weights: ArrayLike) -> None:
        self._length, self.weights = length, np.array(weights, np.complex64)
        cycles = np.fft.fftfreq(length)[np.mod(picks, length)]
        is_narrow = length % 8 == 0 and abs(cycles).max() <= _NARROW
        self._plan = plan(length // 2 if is_narrow else length)
        self._places = self._plan.places[np.mod(picks, len(self._plan.places))]
        self._strip = strip_for(len(self._plan.places))
        self._undecimated = strip_for(length + 2 * _REACH if is_narrow else 0)
        self._in_order = LANES * (_REACH + np.arange(length if is_narrow else 0))
        self._kernel = _row_kernel()

    def apply(self, rows: NDArray[np.complex64], out: NDArray[np.complex64]) -> None:
        fits = rows.shape[1] <= self._length and out.shape == (len(rows), len(self._places))
        if not fits or out.shape[1] % 2 or (out.size and out.strides[1] != SAMPLE_BYTES):
            raise ValueError(f"cannot transform {rows.shape} into {out.shape}")
        if rows.shape[1] < 2 or rows.strides[1] != SAMPLE_BYTES:
            rows = np.pad(rows, ((0, 0), (0, max(2 - rows.shape[1], 0)))).copy()
        strips = self._strip, self._undecimated, self._in_order
        self._kernel(rows, out, self._places, self.weights, self._plan, *strips)


# One kernel serves every stride, so none is compiled in flight.
_ROWS_IN, _ROWS_OUT = types.Array(types.complex64, 2, "A", readonly=True), types.complex64[:, :]
_ROW, _INDICES = types.complex64[::1], types.int64[::1]


@cache
def _row_kernel() -> Callable[..., None]:
    """Compiles the row transform on first use, since only range compression needs it."""
    tables = _INDICES, _ROW, typeof(plan(LANES)), _ROW, _ROW, _INDICES
    return njit(types.void(_ROWS_IN, _ROWS_OUT, *tables), cache=True, nogil=True)(_transform_rows)


def _transform_rows(
    rows: NDArray,
    out: NDArray,
    places: NDArray,
    weights: NDArray,
    plan: Plan,
    strip: NDArray,
    undecimated: NDArray,
    in_order: NDArray,
) -> None:
    gathered, entries = (undecimated, in_order) if len(in_order) else (strip, plan.entries)
    for first in range(0, len(rows), LANES):
        count = min(LANES, len(rows) - first)
        gather_rows(rows, first, count, gathered, entries)
        if len(in_order):
            _decimate(undecimated, strip, plan.entries)
        forward(strip, plan)
        for pair in range(len(places) // 2):
            one = load_split(strip, places[2 * pair]) * weights[2 * pair]
            other = load_split(strip, places[2 * pair + 1]) * weights[2 * pair + 1]
            lanes.store_down(out, first, count, 2 * pair, one, other)


@njit(inline="always")
def _decimate(x: NDArray, strip: NDArray, entries: NDArray) -> None:
    """Filters circular `x`, which has `_REACH` spare vectors at each end, and keeps every other."""
    margin, period = _REACH * LANES, 2 * len(entries) * LANES
    for at in range(0, margin, LANES):
        store(x, at, load_split(x, at + period))
        store(x, margin + period + at, load_split(x, margin + at))
    for n in range(len(entries)):
        at = margin + 2 * n * LANES
        total = load_split(x, at) + (load_split(x, at - LANES) + load_split(x, at + LANES)) * _H1
        total = total + (load_split(x, at - 3 * LANES) + load_split(x, at + 3 * LANES)) * _H3
        total = total + (load_split(x, at - 5 * LANES) + load_split(x, at + 5 * LANES)) * _H5
        store(strip, entries[n], total)
