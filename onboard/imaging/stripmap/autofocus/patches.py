"""Picks the places of an image that say most about its focus: bright beside dark."""

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import ndimage

_LOOKS = 12  # along a patch, each the mean of several lines so that speckle counts for less
_DARKEST = 0.01  # of a patch's mean power: what is darker still adds no contrast
# What is this much weaker than a neighbour, within so many range cells, may be its sidelobe.
_SIDELOBES = ((0.2, 3), (0.03, 10), (0.004, 40))
_FEW, _DULL = 8, 0.25  # with less than this share of the best few's contrast, a patch is only noise


def pick(
    image: NDArray, patch_lines: int, columns_per_cell: float, most: int
) -> tuple[NDArray, NDArray]:
    """Rows and fractional columns of the circular `image`, the highest contrast first."""
    look_lines = max(patch_lines // _LOOKS, 2)
    power = _look_power(image, look_lines)
    power /= power.max() or 1
    power += np.float32(1e-12)
    mean = _along(power)
    geometric = _along(np.log(power + np.float32(_DARKEST) * mean))
    contrast = np.log(mean) - geometric

    # A column beside a point shows it with a false curvature, so only crests in range will do.
    crest = np.zeros(mean.shape, bool)
    crest[:, 1:-1] = (mean[:, 1:-1] > mean[:, :-2]) & (mean[:, 1:-1] >= mean[:, 2:])
    crest &= power == ndimage.maximum_filter1d(power, _LOOKS + 1, axis=0, mode="wrap")
    crest &= mean > 1e-7
    nearby = ndimage.maximum_filter1d(mean, _LOOKS + 1, axis=0, mode="wrap")
    for share, cells in _SIDELOBES:
        reach = 2 * round(cells * columns_per_cell) + 1
        crest &= mean > share * ndimage.maximum_filter1d(nearby, reach, axis=1)
    looks, columns = np.nonzero(crest)
    found = contrast[looks, columns]
    best = np.argsort(-found, kind="stable")[:most]
    best = best[found[best] >= _DULL * found[best[:_FEW]].min(initial=np.inf)]
    looks, columns = looks[best], columns[best]

    before, at, after = (np.sqrt(mean[looks, columns + side], dtype=float) for side in (-1, 0, 1))
    between = (after - before) / (2 * (2 * at - before - after))
    return (looks + 0.5) * look_lines - 0.5, columns + between


def _along(values: NDArray) -> NDArray:
    """The mean over a patch. A running sum would leave the rounding of bright points behind."""
    weights = np.full(_LOOKS + 1, 1 / (_LOOKS + 1))
    return ndimage.correlate1d(values, weights, axis=0, mode="wrap")


@njit(cache=True, nogil=True)
def _look_power(image: NDArray, look_lines: int) -> NDArray:
    power = np.zeros((len(image) // look_lines, image.shape[1]), np.float32)
    for row in range(len(power) * look_lines):
        look = power[row // look_lines]
        for column in range(image.shape[1]):
            value = image[row, column]
            look[column] += value.real * value.real + value.imag * value.imag
    return power
