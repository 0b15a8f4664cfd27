"""Joins posts into regions, within which the phase is whole but for one number of cycles."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, label
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

_STEEPEST_CYCLES = 0.25  # between neighbours; a larger step may hide a whole cycle
_TEAR_POSTS = 3  # refused either side of a tear
_GLIMPSE_POSTS = 9


def unwrap(cycles: NDArray, coherence: NDArray, trusted: NDArray) -> tuple[NDArray, NDArray]:
    """The unwrapped phase, and each post's region: from 1 up, or 0 where it is refused.

    The phase is carried along the gentlest and most coherent paths, and never over a step.
    """
    index = np.arange(cycles.size).reshape(cycles.shape)
    tails = np.concatenate([index[:-1].ravel(), index[:, :-1].ravel()])
    heads = np.concatenate([index[1:].ravel(), index[:, 1:].ravel()])
    flat, doubt = cycles.ravel(), 1 - coherence.ravel()

    def without(faulty: NDArray) -> NDArray:
        ends = np.zeros(cycles.size, bool)
        ends[tails[faulty]] = ends[heads[faulty]] = True
        return ends.reshape(cycles.shape)

    def within(posts: NDArray) -> NDArray:
        return posts.ravel()[tails] & posts.ravel()[heads]

    steps = abs((flat[heads] - flat[tails] + 0.5) % 1 - 0.5)
    trusted = trusted & ~without(within(trusted) & (steps > _STEEPEST_CYCLES))
    joined = within(trusted)
    costs = (steps + doubt[tails] + doubt[heads])[joined]
    whole = flat + _turns(flat, tails[joined], heads[joined], costs)
    # Where two paths disagree, one of them crossed a cycle unseen.
    torn = without(joined & (abs(whole[heads] - whole[tails]) > 0.5))
    regions, _ = label(trusted & ~binary_dilation(torn, iterations=_TEAR_POSTS))
    return whole.reshape(cycles.shape), regions


def glimpse(whole: NDArray, cycles: NDArray, lit: NDArray) -> NDArray:
    """The settled phase carried a little way into refused ground, and NaN elsewhere.

    It may be a cycle out, so it can show a hazard, but never that there is none.
    """
    grown = np.pad(whole, 1, constant_values=np.nan)
    rows, columns = np.nonzero(lit & np.isnan(whole))
    wrapped = cycles[rows, columns]
    for _ in range(_GLIMPSE_POSTS):
        for row, column in (0, 1), (2, 1), (1, 0), (1, 2):
            reached = wrapped + np.rint(grown[rows + row, columns + column] - wrapped)
            own = grown[rows + 1, columns + 1]
            grown[rows + 1, columns + 1] = np.where(np.isnan(own), reached, own)
    return np.where(np.isnan(whole), grown[1:-1, 1:-1], np.nan)


def _turns(cycles: NDArray, tails: NDArray, heads: NDArray, costs: NDArray) -> NDArray:
    """The whole cycles that each post gains on its way through the cheapest spanning tree."""
    root = len(cycles)  # dearly joined to every post, so that the regions make one tree
    ends = np.append(tails, np.arange(root)), np.append(heads, np.full(root, root))
    weights = np.append(1 + costs, np.full(root, 10.0))
    graph = coo_array((weights, np.array(ends, np.int32)), shape=(root + 1, root + 1))
    _, parents = breadth_first_order(minimum_spanning_tree(graph), root, directed=False)
    parents[root] = root
    cycles = np.append(cycles, 0)
    turns = np.rint(cycles[parents] - cycles)
    while (parents != root).any():  # each round doubles the length of path that is summed
        turns, parents = turns + turns[parents], parents[parents]
    return turns[:root]
