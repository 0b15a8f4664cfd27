"""A guess at the Hessian of blur, good enough that the search needs few steps.

Blur acts like a spring between every two samples of a history, which resists a difference of
phase. Its strength depends on their lag, through the patch's power spectrum.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.imaging.stripmap.autofocus.track import STEPS

_LUMP = STEPS // 2  # steps of the splines that count as one


def stiffness(
    power: NDArray, samples: NDArray, steps: NDArray, cycles: NDArray, basis: NDArray
) -> NDArray:
    """From the smoothed `power[bin, patch]`. The other arguments are those of `Blur`."""
    count = len(samples)
    bright, dark = (np.fft.rfft(each.T)[:, :count] for each in (power, 1 / power))
    by_lag = np.maximum(-(bright * dark.conj()).real, 0) * (8 * np.pi**2 * count / len(power) ** 2)
    lumped = basis[np.minimum(np.arange(0, len(basis) + _LUMP, _LUMP), len(basis) - 1)]
    lumps = np.ascontiguousarray((steps.T + _LUMP // 2) // _LUMP)
    sizes = np.ascontiguousarray(abs(samples).T)
    springs = _springs(by_lag.astype(np.float32), sizes, lumps, cycles, len(lumped))
    springs = springs + springs.transpose(0, 2, 1)
    parts = np.array([lumped.T @ (np.diag(each.sum(axis=0)) - each) @ lumped for each in springs])
    return parts[[[0, 1], [1, 2]]].transpose(2, 0, 3, 1).reshape(2 * basis.shape[1], -1)


@njit(cache=True, nogil=True, fastmath=True)
def _springs(
    by_lag: NDArray, sizes: NDArray, lumps: NDArray, cycles: NDArray, count: int
) -> NDArray:
    """[(right and right, right and up, up and up), lump, later lump]"""
    springs = np.zeros((3, count, count))
    length = sizes.shape[1]
    pull = np.zeros(length, np.float32)  # of one lump, on each later sample
    for patch in range(len(sizes)):
        right, up, size, lump = cycles[0, patch], cycles[1, patch], sizes[patch], lumps[patch]
        for one in range(length - 1):
            later, strengths = pull[one:], by_lag[patch]
            for lag in range(len(later)):
                later[lag] += size[one] * strengths[lag]
            if lump[one + 1] == lump[one]:
                continue
            for other in range(one + 1, length):
                spring = pull[other] * size[other]
                springs[0, lump[one], lump[other]] += spring * right * right
                springs[1, lump[one], lump[other]] += spring * right * up
                springs[2, lump[one], lump[other]] += spring * up * up
            pull[:] = 0
        pull[:] = 0
    return springs
