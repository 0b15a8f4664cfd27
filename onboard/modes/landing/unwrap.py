"""Phase unwrapping, and resolving the phase ambiguity that it leaves.

`unwrap` joins posts into regions, within each of which the phase is right but for one whole number
of cycles. `resolve_ambiguity` finds that number, which gives the absolute phase, or refuses the
region. Phases are in cycles, and arrays are [row, column] of posts.
"""

import msgspec
import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, find_objects, label, maximum_filter, uniform_filter

from onboard.modes.landing.interferogram import Interferogram

_STEEPEST_CYCLES = 0.25  # between neighbours; a larger step may hide a whole cycle
_CUT_POSTS = 3  # refused either side of where two paths disagree
_EXTRAPOLATED_POSTS = 9

_LEAST_POSTS = 200  # of a region: about 25 cells
_LEAST_VOTES = 10
_MOST_MISFIT = 3.5  # standard deviations from the coarse phase
_LEAST_LEAD = 25.0  # in squared misfit, of the best number over the next
_PATCH_POSTS = 31, 61  # the sides of the patches in which the answer is checked again
_PATCH_MISFIT, _PATCH_CYCLES = 5.0, 0.45  # a patch is wrong if it is out by both
_PATCH_BIASES = 1.5  # of the coarse phase, which are allowed on top of those cycles


def unwrap(cycles: NDArray, coherence: NDArray, trusted: NDArray) -> tuple[NDArray, NDArray]:
    """The unwrapped phase, and each post's region: from 1 up, or 0 where it is refused.

    The phase is integrated along a minimum spanning tree of the gentlest and most coherent paths,
    and never over a step.
    """
    index = np.arange(cycles.size).reshape(cycles.shape)
    tails = np.concatenate([index[:-1].ravel(), index[:, :-1].ravel()])
    heads = np.concatenate([index[1:].ravel(), index[:, 1:].ravel()])
    flat, decorrelation = cycles.ravel(), 1 - coherence.ravel()

    def without(faulty: NDArray) -> NDArray:
        ends = np.zeros(cycles.size, bool)
        ends[tails[faulty]] = ends[heads[faulty]] = True
        return ends.reshape(cycles.shape)

    def within(posts: NDArray) -> NDArray:
        return posts.ravel()[tails] & posts.ravel()[heads]

    steps = flat[heads] - flat[tails]
    steps = abs(steps - np.rint(steps))
    trusted = trusted & ~without(within(trusted) & (steps > _STEEPEST_CYCLES))
    joined = within(trusted)
    paths = np.flatnonzero(joined)
    for is_ordered in False, True:  # while all paths agree, any tree gives the same phase
        if is_ordered:
            costs = (steps + decorrelation[tails] + decorrelation[heads])[paths]
            paths = paths[np.argsort(costs, kind="stable")]
        unwrapped = flat + _ambiguities(flat, tails[paths], heads[paths])
        # Where two paths disagree, one of them crossed a cycle unseen.
        cut = without(joined & (abs(unwrapped[heads] - unwrapped[tails]) > 0.5))
        if not cut.any():
            break
    regions, _ = label(trusted & ~binary_dilation(cut, iterations=_CUT_POSTS))
    return unwrapped.reshape(cycles.shape), regions


def extrapolate(unwrapped: NDArray, cycles: NDArray, lit: NDArray) -> NDArray:
    """The absolute phase carried a few posts into refused ground, and NaN elsewhere.

    It may be a cycle out, so it can show a hazard, but never that there is none.
    """
    grown = np.pad(unwrapped, 1, constant_values=np.nan)
    rows, columns = np.nonzero(lit & np.isnan(unwrapped))
    wrapped = cycles[rows, columns]
    for _ in range(_EXTRAPOLATED_POSTS):
        for row, column in (0, 1), (2, 1), (1, 0), (1, 2):
            reached = wrapped + np.rint(grown[rows + row, columns + column] - wrapped)
            own = grown[rows + 1, columns + 1]
            grown[rows + 1, columns + 1] = np.where(np.isnan(own), reached, own)
    return np.where(np.isnan(unwrapped), grown[1:-1, 1:-1], np.nan)


@njit(cache=True, nogil=True)
def _ambiguities(cycles: NDArray, tails: NDArray, heads: NDArray) -> NDArray:
    """The whole cycles that each post gains, along a spanning tree of these paths in their order.

    It is Kruskal's algorithm, and each post keeps its `gains` over its parent.
    """
    parents, sizes = np.arange(len(cycles)), np.ones(len(cycles), np.int64)
    gains = np.zeros(len(cycles))

    def rooted(post: int) -> tuple[int, float]:
        gain = 0.0
        while parents[post] != post:
            post, gain = parents[post], gain + gains[post]
        return post, gain

    for path in range(len(tails)):
        (large, large_gain), (small, small_gain) = rooted(tails[path]), rooted(heads[path])
        if large != small:
            gain = np.rint(cycles[tails[path]] - cycles[heads[path]]) + large_gain - small_gain
            if sizes[large] < sizes[small]:  # which keeps the trees shallow
                large, small, gain = small, large, -gain
            parents[small], gains[small] = large, gain
            sizes[large] += sizes[small]
    return np.array([rooted(post)[1] for post in range(len(cycles))])


class Tie(msgspec.Struct, frozen=True):
    """A row of tie points: posts of known absolute phase, which the next block must agree with."""

    line: int
    cycles: np.ndarray  # [column], NaN where unknown


def resolve_ambiguity(
    interferogram: Interferogram,
    cycles: NDArray,
    regions: NDArray,
    tolerance_m: float,
    tie: Tie | None,
) -> NDArray:
    """The absolute phase, and NaN where it is in doubt.

    The tie points, or else the known height above the ground, say which ambiguities are possible
    for a region. The coarse phase must agree with one of those, and rule out all others.
    """
    tied = np.full(cycles.shape, np.nan)
    if tie:
        tied[interferogram.lines == tie.line] = tie.cycles
    limits = [interferogram.view.cycles_at(up_m) - cycles for up_m in (-tolerance_m, tolerance_m)]
    excess, weight = interferogram.coarse_cycles - cycles, interferogram.coarse_weight
    bias = interferogram.coarse_bias(uniform_filter(interferogram.coarse_cycles, _PATCH_POSTS[0]))
    unwrapped = np.full(cycles.shape, np.nan)
    for number, box in enumerate(find_objects(regions), 1):
        inside = regions[box] == number
        if inside.sum() < _LEAST_POSTS:
            continue
        possible = _voted((tied - cycles)[box][inside])
        if possible is None:
            low, high = sorted(np.median(limit[box][inside]) for limit in limits)
            possible = np.arange(np.ceil(low), np.floor(high) + 1)
        ambiguity = _chosen(possible, *(each[box][inside] for each in (excess, weight, bias)))
        unwrapped[box][inside] = cycles[box][inside] + ambiguity
    # Small patches go first, so that what they find does not condemn the large ones around it.
    for side in _PATCH_POSTS:
        unwrapped[_near_unwrapping_error(interferogram, unwrapped, bias, side)] = np.nan
    return unwrapped


def _voted(differences: NDArray) -> NDArray | None:
    """The ambiguities that the tie points give, or None where there are too few of them."""
    votes = np.rint(differences[np.isfinite(differences)])
    return np.unique(votes) if len(votes) >= _LEAST_VOTES else None


def _chosen(possible: NDArray, excess: NDArray, weight: NDArray, bias: NDArray) -> float:
    """The ambiguity that clearly fits the coarse phase's `excess` best, or NaN."""
    if not len(possible):
        return np.nan
    shares = weight / bias**2
    shares /= shares.sum()
    variance = (shares**2 / weight).sum() + (shares @ bias) ** 2
    misfits = (possible - shares @ excess) ** 2 / variance
    best, second = np.sort(np.append(misfits, np.inf))[:2]
    is_sure = best <= _MOST_MISFIT**2 and second - best >= _LEAST_LEAD
    return float(possible[misfits.argmin()]) if is_sure else np.nan


def _near_unwrapping_error(
    interferogram: Interferogram, unwrapped: NDArray, bias: NDArray, side: int
) -> NDArray:
    """Whether each post is near a patch, of `side` posts, that is a whole cycle out.

    The phase runs smoothly over a step of just one height of ambiguity, so only the coarse phase
    shows it.
    """
    weight = np.where(np.isfinite(unwrapped), interferogram.coarse_weight, 0).astype(float)
    weighted = weight * np.nan_to_num(interferogram.coarse_cycles - unwrapped)
    total, error, allowed = (
        uniform_filter(values, side, mode="constant") * side**2
        for values in (weight, weighted, weight * bias)
    )
    total = np.maximum(total, 1e-6)
    least = _PATCH_CYCLES + _PATCH_BIASES * allowed / total
    wrong = abs(error / total) > np.maximum(least, _PATCH_MISFIT / np.sqrt(total))
    return maximum_filter(wrong, side) if wrong.any() else wrong
