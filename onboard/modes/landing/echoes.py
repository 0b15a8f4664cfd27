"""Both channels' echoes as they wait for their block, which is read a chunk at a time.

A wide beam's aperture holds more echoes than anything else in a survey, so they are never copied
whole. Under a small budget they are packed in block floating point: a byte for each part of a
sample, and one for the scale of every `PACKED_BINS` bins. That adds noise about 40 dB below them.
As a last resort they are packed coarsely, in half a byte for each part, with noise 19 dB below.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.modes.landing.plan import PACKED_BINS, packed_bytes

_SCALES = np.exp2(np.arange(-128, 128) / 2).astype(np.float32)  # by their bytes, plus 128


def packed(echoes: NDArray, coarsely: bool = False) -> NDArray:
    """`echoes[channel, echo, range bin]` in about a quarter of the bytes, or `coarsely` an eighth.

    The type tells them apart: int8, or uint8 if I and Q share each byte.
    """
    out = np.empty((*echoes.shape[:2], packed_bytes(echoes.shape[2])), np.int8)
    _pack(np.ascontiguousarray(echoes, np.complex64).view(np.float32), out, 7 if coarsely else 127)
    if not coarsely:
        return out
    parts, scales = np.split(out.view(np.uint8), [2 * echoes.shape[2]], axis=2)
    return np.concatenate([parts[..., ::2] << 4 | parts[..., 1::2] & 15, scales], axis=2)


@dataclass(frozen=True)
class Echoes:
    """A run of echoes, in `parts[item][channel, echo, range bin]` that may be packed."""

    parts: list[NDArray]

    def between(self, first: int, stop: int) -> "Echoes":
        """Some of these echoes, without a copy."""
        parts, passed = [], 0
        for part in self.parts:
            if first - passed < part.shape[1] and stop > passed:
                parts.append(part[:, max(first - passed, 0) : stop - passed])
            passed += part.shape[1]
        return Echoes(parts)

    def read(self, channels: int = 2) -> NDArray:
        """A new array of complex64 that holds the first so many channels."""
        parts = [part[:channels] for part in self.parts]
        stored = np.concatenate(parts, axis=1)
        if stored.dtype == np.uint8:
            stored = _widened(stored.view(np.int8))
        if stored.dtype != np.int8:
            return stored
        bins = stored.shape[2] * PACKED_BINS // packed_bytes(PACKED_BINS)
        echoes = np.empty((*stored.shape[:2], bins), np.complex64)
        _unpack(stored, echoes.view(np.float32))
        return echoes


def _widened(coarse: NDArray) -> NDArray:
    """Coarsely packed echoes, with a whole byte for each part."""
    bins = coarse.shape[2] * PACKED_BINS // packed_bytes(PACKED_BINS, coarsely=True)
    out = np.empty((*coarse.shape[:2], packed_bytes(bins)), np.int8)
    pairs, out[..., 2 * bins :] = np.split(coarse, [bins], axis=2)
    out[..., : 2 * bins : 2], out[..., 1 : 2 * bins : 2] = pairs >> 4, pairs << 4 >> 4
    return out


@njit(cache=True, nogil=True)
def _pack(values: NDArray, out: NDArray, most: int) -> None:
    """Each row of `out` takes a row of real values, in -`most` to `most`, and then their scales."""
    count = values.shape[2]
    for channel, echo in np.ndindex(values.shape[:2]):
        for block, first in enumerate(range(0, count, 2 * PACKED_BINS)):
            stop, peak = min(first + 2 * PACKED_BINS, count), np.float32(0)
            for at in range(first, stop):
                peak = max(peak, abs(values[channel, echo, at]))
            scale = min(int(np.searchsorted(_SCALES, peak / most)), len(_SCALES) - 1)
            out[channel, echo, count + block] = scale - 128
            for at in range(first, stop):
                out[channel, echo, at] = np.rint(values[channel, echo, at] / _SCALES[scale])


@njit(cache=True, nogil=True)
def _unpack(stored: NDArray, values: NDArray) -> None:
    count = values.shape[2]
    for channel, echo in np.ndindex(values.shape[:2]):
        for block, first in enumerate(range(0, count, 2 * PACKED_BINS)):
            scale = _SCALES[stored[channel, echo, count + block] + 128]
            for at in range(first, min(first + 2 * PACKED_BINS, count)):
                values[channel, echo, at] = stored[channel, echo, at] * scale
