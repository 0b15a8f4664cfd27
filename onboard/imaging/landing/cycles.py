"""Settles each region's whole cycles, or refuses the region."""

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import find_objects, maximum_filter, uniform_filter

from onboard.imaging.landing.fringes import Fringes

_LEAST_POSTS = 200  # of a region: about 25 cells
_LEAST_VOTES = 10
_BIAS_CYCLES = 0.1  # of the coarse phase, which no averaging removes
_MOST_MISFIT = 3.5  # standard deviations from the coarse phase
_LEAST_LEAD = 25.0  # in squared misfit, of the best number over the next
_PATCH_POSTS = 31, 61  # the sides of the patches in which the answer is checked again
_PATCH_MISFIT, _PATCH_CYCLES = 5.0, 0.6  # a patch has slipped if it is out by both


class Tie(msgspec.Struct, frozen=True):
    """A settled row of posts, which the next block must agree with."""

    line: int
    cycles: np.ndarray  # [column], NaN where unknown


def settle(
    fringes: Fringes, cycles: NDArray, regions: NDArray, tolerance_m: float, tie: Tie | None
) -> NDArray:
    """The whole phase, NaN where it is in doubt.

    The block before, or else the known height above the ground, says which numbers are possible.
    The coarse phase must agree with one of those, and rule out all others.
    """
    tied = np.full(cycles.shape, np.nan)
    if tie:
        tied[fringes.lines == tie.line] = tie.cycles
    limits = [fringes.view.cycles_at(up_m) - cycles for up_m in (-tolerance_m, tolerance_m)]
    shortfall, weight = fringes.coarse_cycles - cycles, fringes.coarse_weight
    whole = np.full(cycles.shape, np.nan)
    for number, box in enumerate(find_objects(regions), 1):
        inside = regions[box] == number
        if inside.sum() < _LEAST_POSTS:
            continue
        possible = _voted((tied - cycles)[box][inside])
        if possible is None:
            low, high = sorted(np.median(limit[box][inside]) for limit in limits)
            possible = np.arange(np.ceil(low), np.floor(high) + 1)
        turns = _chosen(possible, shortfall[box][inside], weight[box][inside])
        whole[box][inside] = cycles[box][inside] + turns
    whole[np.any([_slipped(fringes, whole, side) for side in _PATCH_POSTS], axis=0)] = np.nan
    return whole


def _voted(differences: NDArray) -> NDArray | None:
    votes = np.rint(differences[np.isfinite(differences)])
    return np.unique(votes) if len(votes) >= _LEAST_VOTES else None


def _chosen(possible: NDArray, shortfall: NDArray, weight: NDArray) -> float:
    if not len(possible):
        return np.nan
    variance = 1 / weight.sum() + _BIAS_CYCLES**2
    misfits = (possible - np.average(shortfall, weights=weight)) ** 2 / variance
    best, second = np.sort(np.append(misfits, np.inf))[:2]
    is_sure = best <= _MOST_MISFIT**2 and second - best >= _LEAST_LEAD
    return float(possible[misfits.argmin()]) if is_sure else np.nan


def _slipped(fringes: Fringes, whole: NDArray, side: int) -> NDArray:
    """Ground near a patch that is a cycle out: the phase runs smoothly over a step of just that."""
    weight = np.where(np.isfinite(whole), fringes.coarse_weight, 0).astype(float)
    weighted = weight * np.nan_to_num(fringes.coarse_cycles - whole)
    total, error = (
        uniform_filter(values, side, mode="constant") * side**2 for values in (weight, weighted)
    )
    total = np.maximum(total, 1e-6)
    slipped = abs(error / total) > np.maximum(_PATCH_CYCLES, _PATCH_MISFIT / np.sqrt(total))
    return maximum_filter(slipped, side)
