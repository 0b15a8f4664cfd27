"""FFTs that kernels can call, on eight columns or eight rows at a time.

A vector holds one sample from each of eight transforms, so every butterfly is plain SIMD
arithmetic. Down the columns of a block, that is about twice as fast as SciPy. The algorithm is
decimation in frequency, in place: see Van Loan, "Computational Frameworks for the Fast Fourier
Transform". The powers of 5, 3 and 2 in a length are taken as the axes of an array, as Good and
Thomas did, so that no twiddles lie between them. Samples and bins are thus out of order in a strip,
which costs nothing, since they are copied in and out anyway.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.dsp import lanes
from onboard.dsp.lanes import load_split, store, times_j
from onboard.dsp.sizes import LANES

_SIN_THIRD, _SIN_EIGHTH = np.sin(2 * np.pi / np.array([3, 8])).astype(np.float32)
_COS_1, _COS_2 = np.cos(2 * np.pi / 5 * np.array([1, 2])).astype(np.float32)
_SIN_1, _SIN_2 = np.sin(2 * np.pi / 5 * np.array([1, 2])).astype(np.float32)


class Plan(NamedTuple):
    """The tables for transforms of one length."""

    passes: NDArray[np.int64]  # [pass, (radix, twiddles)], but for the last, which is of 4 or 8
    twiddles: NDArray[np.complex64]  # in the order in which the passes use them
    entries: NDArray[np.int64]  # [sample]: where in the strip it goes. In order, for a power of 2
    places: NDArray[np.int64]  # [bin]: where in the strip it ends up
    inverse_places: NDArray[np.int64]  # the same for an inverse, which is a forward one reversed


@lru_cache(maxsize=32)
def plan(length: int) -> Plan:
    """The plan for a multiple of 4 that has no prime factor over 5."""
    if length % 4 or 30 ** length.bit_length() % length:
        raise ValueError(f"{length} is not a multiple of 4, or has a prime factor over 5")
    passes, twiddles, inner = [], [np.zeros(0)], length
    indices, (entries, places) = np.arange(length), np.zeros((2, length), np.int64)
    for radix in (5, 3, 4):
        axis = span = math.gcd(length, radix ** length.bit_length())
        inner //= axis
        entries += indices * pow(length // axis, -1, axis) % axis * inner
        bins = indices % axis
        while span not in (1, 4, 8):
            span //= radix
            steps = np.arange(span * inner if span > 1 else 0) // inner
            cycles = np.outer(steps, np.arange(1, radix)).ravel() / (span * radix)
            passes.append((radix, len(cycles)))
            twiddles.append(np.exp(-2j * np.pi * cycles))
            bins, digits = np.divmod(bins, radix)
            places += digits * span * inner
        places += bins
    tables = np.array(passes, np.int64).reshape(-1, 2), np.hstack(twiddles).astype(np.complex64)
    return Plan(*tables, entries * LANES, places * LANES, places[-indices] * LANES)


def aligned_zeros(rows: int, columns: int) -> NDArray[np.complex64]:
    """A complex64 block of zeros that starts on a cache line, so that no vector straddles two."""
    memory = np.zeros(rows * columns + LANES, np.complex64)
    start = -memory.ctypes.data // memory.itemsize % LANES
    return memory[start : start + rows * columns].reshape(rows, columns)


def strip_for(length: int) -> NDArray[np.complex64]:
    """Room for `length` vectors."""
    return aligned_zeros(1, length * LANES)[0]


@njit(cache=True, nogil=True)
def transform_columns(
    block: NDArray, first: int, stop: int, inverse: bool, plan: Plan, strip: NDArray
) -> None:
    """Transforms `block[:, first:stop]` along axis 0, in place and unscaled.

    The columns must be a whole number of vectors.
    """
    length, width = block.shape
    flat, places = block.reshape(-1), plan.inverse_places if inverse else plan.places
    for column in range(first, stop, LANES):
        for row in range(length):
            store(strip, plan.entries[row], lanes.split(lanes.load(flat, row * width + column)))
        forward(strip, plan)
        for row in range(length):
            store(flat, row * width + column, lanes.interleaved(load_split(strip, places[row])))


@njit(cache=True, nogil=True)
def forward(strip: NDArray, plan: Plan) -> None:
    """Transforms a strip of split vectors in place. `plan.places` says where each bin then is."""
    end = span = len(plan.places) * LANES
    twiddles = plan.twiddles
    for index in range(len(plan.passes)):
        radix, count = plan.passes[index, 0], plan.passes[index, 1]
        run, own = span // radix, twiddles[:count]
        if radix == 4:
            _radix_4(strip, end, run, own)
        elif radix == 3:
            _radix_3(strip, end, run, own)
        else:
            _radix_5(strip, end, run, own)
        twiddles, span = twiddles[count:], run
    if span == 4 * LANES:
        _last_4(strip, end)
    else:
        _last_8(strip, end)


# Each is one pass over x[:end], with butterflies whose values lie `run` apart.


@njit(inline="always")
def _radix_3(x: NDArray, end: int, run: int, w: NDArray) -> None:
    for first in range(0, end, 3 * run):
        for n in range(run // LANES):
            at = first + n * LANES
            a, b, c = load_split(x, at), load_split(x, at + run), load_split(x, at + 2 * run)
            store(x, at, a + (b + c))
            even, odd = a - (b + c) * np.float32(0.5), times_j(b - c) * _SIN_THIRD
            y1, y2 = even - odd, even + odd
            if len(w):
                y1, y2 = y1 * w[2 * n], y2 * w[2 * n + 1]
            store(x, at + run, y1)
            store(x, at + 2 * run, y2)


@njit(inline="always")
def _butterfly_4(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    even, odd = a - c, times_j(b - d)
    return (a + c) + (b + d), even - odd, (a + c) - (b + d), even + odd


@njit(inline="always")
def _radix_4(x: NDArray, end: int, run: int, w: NDArray) -> None:
    for first in range(0, end, 4 * run):
        for n in range(run // LANES):
            at, w1, w2, w3 = first + n * LANES, w[3 * n], w[3 * n + 1], w[3 * n + 2]
            a, b = load_split(x, at), load_split(x, at + run)
            c, d = load_split(x, at + 2 * run), load_split(x, at + 3 * run)
            y0, y1, y2, y3 = _butterfly_4(a, b, c, d)
            store(x, at, y0)
            store(x, at + run, y1 * w1)
            store(x, at + 2 * run, y2 * w2)
            store(x, at + 3 * run, y3 * w3)


@njit(inline="always")
def _radix_5(x: NDArray, end: int, run: int, w: NDArray) -> None:
    for first in range(0, end, 5 * run):
        for n in range(run // LANES):
            at = first + n * LANES
            a, b, c = load_split(x, at), load_split(x, at + run), load_split(x, at + 2 * run)
            d, e = load_split(x, at + 3 * run), load_split(x, at + 4 * run)
            store(x, at, a + (b + e) + (c + d))
            even_1 = a + (b + e) * _COS_1 + (c + d) * _COS_2
            even_2 = a + (b + e) * _COS_2 + (c + d) * _COS_1
            odd_1 = times_j((b - e) * _SIN_1 + (c - d) * _SIN_2)
            odd_2 = times_j((b - e) * _SIN_2 - (c - d) * _SIN_1)
            y1, y2, y3, y4 = even_1 - odd_1, even_2 - odd_2, even_2 + odd_2, even_1 + odd_1
            if len(w):
                y1, y2, y3, y4 = (
                    y1 * w[4 * n],
                    y2 * w[4 * n + 1],
                    y3 * w[4 * n + 2],
                    y4 * w[4 * n + 3],
                )
            store(x, at + run, y1)
            store(x, at + 2 * run, y2)
            store(x, at + 3 * run, y3)
            store(x, at + 4 * run, y4)


@njit(inline="always")
def _last_4(x: NDArray, end: int) -> None:
    for at in range(0, end, 4 * LANES):
        a, b = load_split(x, at), load_split(x, at + LANES)
        c, d = load_split(x, at + 2 * LANES), load_split(x, at + 3 * LANES)
        for n, y in enumerate(_butterfly_4(a, b, c, d)):
            store(x, at + n * LANES, y)


@njit(inline="always")
def _last_8(x: NDArray, end: int) -> None:
    for at in range(0, end, 8 * LANES):
        a, b = load_split(x, at + LANES), load_split(x, at + 3 * LANES)
        c, d = load_split(x, at + 5 * LANES), load_split(x, at + 7 * LANES)
        o0, o1, o2, o3 = _butterfly_4(a, b, c, d)
        odds = o0, (o1 - times_j(o1)) * _SIN_EIGHTH, times_j(o2), (o3 + times_j(o3)) * _SIN_EIGHTH
        a, b = load_split(x, at), load_split(x, at + 2 * LANES)
        c, d = load_split(x, at + 4 * LANES), load_split(x, at + 6 * LANES)
        evens = _butterfly_4(a, b, c, d)
        for n in range(4):  # the last two odd terms lack a minus sign, so their outputs swap
            store(x, at + (n + n // 2 * 4) * LANES, evens[n] + odds[n])
            store(x, at + (n + 4 - n // 2 * 4) * LANES, evens[n] - odds[n])


@njit(inline="always")
def gather_rows(rows: NDArray, first: int, count: int, strip: NDArray, entries: NDArray) -> None:
    """Fills a strip with `count` rows from `first`, of two values or more, and then with zeros."""
    samples = rows.shape[1]
    for pair in range((samples + 1) // 2):
        column = min(2 * pair, samples - 2)
        one, other = lanes.load_down(rows, first, count, column)
        store(strip, entries[np.uintp(column)], one)
        store(strip, entries[np.uintp(column + 1)], other)
    for entry in entries[samples:]:
        store(strip, entry, lanes.zeros())
