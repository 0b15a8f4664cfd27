"""The presum, which resamples pulses at any places along the track into evenly spaced lines.

Each pulse is added to the few lines around it, weighted by a Kaiser-Bessel kernel and by the length
of track that it stands for. This is the gridding of a non-uniform FFT: one short kernel low-passes,
decimates and evens out the speed. The filter bank takes the kernel's droop back out.

The kernel's shape follows Beatty, Nishimura and Pauly, "Rapid Gridding Reconstruction With a
Minimal Oversampling Ratio".
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.dsp import lanes
from onboard.dsp.sizes import LANES

WIDTH = 6  # lines that one pulse touches
_SHAPE = 10.95  # puts aliases 61 dB down from 1.25 times oversampling on
_TABLE_STEPS = 2048


def response(cycles_per_line: NDArray) -> NDArray:
    """The kernel's spectrum within the beam, 1 at its centre."""
    root = np.sqrt(_SHAPE**2 - (np.pi * WIDTH * cycles_per_line) ** 2)
    return np.sinh(root) / root * _SHAPE / np.sinh(_SHAPE)


def _kernel_table() -> NDArray[np.float32]:
    fraction = np.arange(_TABLE_STEPS + 1)[:, None] / _TABLE_STEPS
    distance = np.arange(WIDTH) - (WIDTH // 2 - 1) - fraction
    kernel = np.i0(_SHAPE * np.sqrt(1 - (2 * distance / WIDTH) ** 2))
    return (kernel * _SHAPE / np.sinh(_SHAPE) / WIDTH).astype(np.float32)


KERNEL = _kernel_table()


def first_lines(position: NDArray) -> NDArray[np.int64]:
    """The first line that a pulse touches, from its position in lines."""
    return np.floor(position).astype(np.int64) - (WIDTH // 2 - 1)


def kernel_weights(position: NDArray) -> NDArray[np.float32]:
    """The weights `[pulse, WIDTH]` of the lines that each pulse touches."""
    return KERNEL[np.rint(position % 1 * _TABLE_STEPS).astype(np.intp)]


@njit(cache=True, nogil=True)
def add(
    lines: NDArray, profiles: NDArray, first: NDArray, weights: NDArray, gains: NDArray
) -> None:
    """Add `profiles[p] * gains[p] * weights[p, i]` to `lines[first[p] + i]`, for each pulse p."""
    width, flat = lines.shape[1], lines.reshape(-1)
    for pulse in range(len(profiles)):
        profile, gain, top = profiles[pulse], gains[pulse], first[pulse] * width
        a, b, c, d, e, f = weights[pulse]  # stay in registers
        for start in range(0, len(profile), LANES):
            values, at = lanes.load(profile, start) * gain, top + start
            for weight in (a, b, c, d, e, f):
                lanes.store(flat, at, lanes.load(flat, at) + values * weight)
                at += width


@njit(cache=True, nogil=True)
def scale(lines: NDArray, gains: NDArray, out: NDArray) -> None:
    """out[line] = lines[line] * gains[line]"""
    for line in range(len(out)):
        source, target, gain = lines[line], out[line], gains[line]
        for start in range(0, len(source), LANES):
            lanes.store(target, start, lanes.load(source, start) * gain)
