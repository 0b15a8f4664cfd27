"""What the echoes say of a cell besides its height: how bright it is, and why it has no height.

A cell is looked up among the posts by its slant range. One without a height is taken to lie as low
as the lower of the measured cells before and behind it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, binary_propagation, maximum_filter, uniform_filter

from onboard.modes.landing.config import LandingConfig
from onboard.modes.landing.ground import LEAN_M, Cells, Reason
from onboard.modes.landing.interferogram import Interferogram, by_range
from onboard.modes.landing.link_budget import illumination

_BRIGHT, _DIM = 3.0, 0.5  # times the power of the ground at that range
_NOISE_COHERENCE = 0.5
_RIM_POSTS = 5, 7  # a refused post costs the heights of cells this far around
_RIM_CELLS = 2  # of a dark patch, which are refused though they echo
_RAGGED_CELLS = 3
_LEAST_POOL_CELLS = 4  # a narrower dark patch may as well be a ditch
# Of several causes near one cell, the last is named.
_CAUSES = np.array(
    [Reason.TALL, Reason.AMBIGUITY, Reason.TALL, Reason.WEAK, Reason.DARK, Reason.TALL]
)


class Cover:
    """The posts of an interferogram, as seen from the cells that its heights were averaged in."""

    def __init__(self, interferogram: Interferogram, cells: Cells, height_m: NDArray) -> None:
        self._interferogram, self._cells, self._height_m = interferogram, cells, height_m
        view = interferogram.view
        before_m, behind_m = (_at(height_m, it) for it in _neighbours(np.isfinite(height_m)))
        self._below_m = view.height_m - np.nan_to_num(np.fmin(before_m, behind_m))
        row_m = (cells.first_row + np.arange(cells.rows)[:, None] + 0.5) * cells.cell_m
        up_m = view.height_m - self._below_m
        self._posts, self._range_m = interferogram.posts_at(row_m, cells.outward_m, up_m)
        # The cells at the swath's edge lack some of their posts.
        near_m, far_m = view.range_m[0] + cells.cell_m, view.range_m[-1] - cells.cell_m
        self._in_swath = (self._range_m > near_m) & (self._range_m < far_m)
        self._in_swath &= abs(interferogram.feet_m[self._posts] - row_m) < 2 * cells.cell_m

    def brightness_db(self, config: LandingConfig) -> NDArray:
        """Each cell's echo, with the range and the stated elevation beam taken out, or NaN."""
        look_rad = np.arctan2(self._cells.outward_m, self._below_m)
        power = np.maximum(uniform_filter(self._interferogram.power, 3, float)[self._posts], 1e-30)
        power *= np.sin(look_rad) / illumination(config, self._range_m, look_rad)
        valid = np.broadcast_to(self._interferogram.valid, self._interferogram.power.shape)
        return np.where(self._in_swath & valid[self._posts], 10 * np.log10(power), np.nan)

    def reasons(self, trusted: NDArray, lit: NDArray, cycles: NDArray, astray: NDArray) -> NDArray:
        """Why each cell has no height, if it has none. The arguments are by posts."""
        power, coherence = self._interferogram.power, self._interferogram.coherence
        valid = np.broadcast_to(self._interferogram.valid, power.shape)
        rows = valid.any(axis=1)
        refusal = np.where(astray, Reason.BEAM, self._interferogram.refusal)
        if not rows.any():
            return np.where(self._in_swath, refusal[self._posts], Reason.UNSEEN)
        share = power / by_range(power[rows], 75)
        # Where a whole range is dark, its usual power is that of the noise.
        silent = by_range(coherence[rows], 75) < _NOISE_COHERENCE
        causes = (
            trusted & np.isnan(cycles),
            ~trusted,
            ~trusted & (share < _DIM),
            ~lit & ((share < _DIM) | silent),
            ~trusted & (share > _BRIGHT) & ~silent,
        )
        ranks = np.select(causes[::-1], range(len(causes), 0, -1)).astype(np.uint8)
        reasons = _CAUSES[maximum_filter(ranks, _RIM_POSTS)[self._posts]]
        refused = maximum_filter(refusal, np.add(_RIM_POSTS, 4))[self._posts]
        reasons = np.where(refused, refused, reasons)
        reasons[~self._in_swath] = Reason.UNSEEN
        reasons[np.isfinite(self._height_m)] = Reason.NONE
        return told_apart(reasons, self._height_m, self._cells)


def told_apart(reasons: NDArray, height_m: NDArray, cells: Cells) -> NDArray:
    """Refine the reason for each gap, where the ground before and behind it shows the cause.

    Dark ground is shadow if the ground or the layover before it is high enough to cast one so long.
    It is smooth if it lies between measured banks that cast none. It is a dark spot if it is too
    narrow to tell from a ditch, or ends in what may be the far wall of a pit. Mixed echoes are mere
    layover where a shadow or higher ground behind them shows the thing that leans over them.
    """
    dark, tall, known = reasons == Reason.DARK, reasons == Reason.TALL, np.isfinite(height_m)
    dim = dark | (reasons == Reason.WEAK)
    before, behind = _neighbours(~dim)
    tall_before, tall_behind = _neighbours(~tall)
    known_before, known_behind = _neighbours(known)
    # Lengths are in cells. A thing h high leans h / tangent nearer, and casts h × tangent.
    length, lean = behind - before - 1, tall * (tall_behind - tall_before - 1)
    tangent = cells.outward_m / cells.leg.height_m  # of the look angle
    drop = (_at(height_m, known_before) - _at(height_m, known_behind)) / cells.cell_m

    last_tall = _neighbours(tall)[0]
    layover = np.where(last_tall > known_before, _at(lean, last_tall), 0)
    cast = np.fmax(drop, layover * tangent) * tangent
    shadow = dim & (cast >= np.maximum(length - _RIM_CELLS, 1) / 2)
    level = (before == known_before) & (behind == known_behind) & (cast < length / 4)
    level &= np.isfinite(drop)
    pit = (before == known_before) & (before >= 0) & (_at(tall, behind) == 1)
    narrow = length < _LEAST_POOL_CELLS + _RIM_CELLS
    spot = dim & ~shadow & (pit | level & narrow)
    smooth = binary_propagation(dark & level & ~spot & ~shadow, mask=dim & ~shadow)

    next_shadow = _neighbours(shadow)[1]
    shaded = np.where(next_shadow < known_behind, _at(length, next_shadow), 0)
    leaning = np.fmax(-drop, shaded / tangent) / tangent >= (lean - _RIM_CELLS) / 2
    leaning &= tall & (tall_behind - np.arange(cells.columns) > LEAN_M / cells.cell_m + 1)
    # The rows at either end of a thing catch only the blur of its layover and shadow.
    ends = np.ones((2 * _RIM_CELLS + 1, 1), bool)
    leaning, shadow = tall & binary_dilation(leaning, ends), dim & binary_dilation(shadow, ends)

    # Whatever casts a shadow may stand in its first cells, and must not be cleared with it.
    brink = dim & (before >= 0) & (np.arange(cells.columns) - before <= _RIM_CELLS)
    spot |= brink & ~shadow & (dark | narrow) & (_at(reasons, before) != Reason.UNSEEN)

    # The swath's edge is ragged, as its last posts have half their window.
    ragged = tall & (known_before < 0) & (np.cumsum(reasons != Reason.UNSEEN, 1) <= _RAGGED_CELLS)
    # Beside lines that were not heard, plain ground stands out from those around it.
    unheard = np.where(np.isin(reasons, (Reason.NAVIGATION, Reason.BEAM)), reasons, 0)
    unheard = maximum_filter(unheard, (2 * _RAGGED_CELLS + 1, 1))
    found = (
        (tall & (unheard > 0), unheard),
        (ragged, Reason.UNSEEN),
        (shadow & brink, Reason.TALL),
        (shadow, Reason.SHADOW),
        (smooth, Reason.SMOOTH),
        (spot, Reason.SPOT),
        (leaning, Reason.LAYOVER),
    )
    return np.select([where for where, _ in found], [reason for _, reason in found], reasons)


def _neighbours(chosen: NDArray) -> tuple[NDArray, NDArray]:
    """The nearest chosen columns from each cell inward and outward, or else one off the grid."""
    count = chosen.shape[1]
    columns = np.arange(count)
    before = np.maximum.accumulate(np.where(chosen, columns, -1), axis=1)
    behind = np.minimum.accumulate(np.where(chosen, columns, count)[:, ::-1], axis=1)[:, ::-1]
    return before, behind


def _at(values: NDArray, columns: NDArray) -> NDArray:
    """Each row's values in these columns, and NaN one off the grid at either side."""
    padded = np.column_stack([values, np.full(len(values), np.nan)])
    return padded[np.arange(len(values))[:, None], columns]
