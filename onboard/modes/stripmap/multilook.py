"""Multilooking: averages the SLC's power from slant range into pixels on level ground.

Each pixel is the mean of a whole number of lines and of the range bins that lie under it. That
trades resolution for less speckle.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from onboard.formats.direct_io import Scratches
from onboard.geometry.ground import ground_under
from onboard.stream.headers import Piece
from onboard.stream.step import Item

_MOST_POWER = 1e30  # far beyond any echo, and sums of it stay finite. More counts as a hole


@dataclass(frozen=True, kw_only=True)
class GroundGrid:
    """Pixels that are a whole number of lines long. Row 0 starts with line 0 of the leg."""

    lines_per_row: int
    near_m: float  # the ground range at which column 0 starts
    column_m: float
    columns: int

    def rows(self, first_line: int, lines: int) -> range:
        """The rows of a piece. One that two pieces share goes to the piece with more of it."""
        first, end = (
            (line + self.lines_per_row // 2) // self.lines_per_row
            for line in (first_line, first_line + lines)
        )
        return range(first, max(end, first + 1))


class Projector:
    """Multilooks the pieces of one leg, which have `bins` range bins like `piece`."""

    def __init__(
        self, grid: GroundGrid, piece: Piece, bins: int, scratch: Scratches, gain: ArrayLike = 1.0
    ) -> None:
        """`gain[column]` is folded into the weights, so it costs nothing."""
        self._grid, self._scratch = grid, scratch
        self._bins, shares = _taps(grid, piece, bins)
        self._weights = (shares * gain / grid.lines_per_row).astype(np.float32)[..., None]

    def power(self, item: Item[Piece], out: NDArray) -> NDArray:
        """Fills `out[row, column]`, which is contiguous float32, with mean power."""
        with np.errstate(over="ignore", invalid="ignore"):
            slant = self._along_track(item)
            # Worked on its side, since taking whole rows is ten times quicker than taking columns.
            total, term = self._scratch["work"]((2, *out.shape[::-1]))
            slant.take(self._bins[0], axis=0, out=total, mode="wrap")
            total *= self._weights[0]
            for bins, weights in zip(self._bins[1:], self._weights[1:], strict=True):
                slant.take(bins, axis=0, out=term, mode="wrap")
                term *= weights
                total += term
            out[...] = total.T
        if not out.max() < _MOST_POWER:
            out[~(out < _MOST_POWER)] = 0
        return out

    def _along_track(self, item: Item[Piece]) -> NDArray:
        """Summed power as [range bin, row].

        The first and last row take whatever lines are left, up to half a row more or fewer
        than the rest, so each line counts once and no piece has to wait for the next.
        """
        parts = np.ascontiguousarray(item.samples, np.complex64).view(np.float32)
        lines, width = parts.shape
        rows, each = self._grid.rows(item.header.first_line, lines), self._grid.lines_per_row
        squares = self._scratch["work"]((len(rows), width))
        if len(rows) == 1:
            _sum_squares(parts[None], each, squares)
        else:
            start, stop = (row * each - item.header.first_line for row in (rows[1], rows[-1]))
            _sum_squares(parts[None, :start], each, squares[:1])
            _sum_squares(parts[start:stop].reshape(-1, each, width), each, squares[1:-1])
            _sum_squares(parts[None, stop:], each, squares[-1:])
        slant = self._scratch["slant"]((width // 2, len(rows)))
        return np.add(squares.T[0::2], squares.T[1::2], out=slant)


def _sum_squares(groups: NDArray, lines: int, out: NDArray) -> None:
    """As if each group had this many lines."""
    np.einsum("gli,gli->gi", groups, groups, out=out)
    if groups.shape[1] != lines:
        out *= lines / groups.shape[1]


def _taps(grid: GroundGrid, piece: Piece, bins: int) -> tuple[NDArray, NDArray]:
    """The range bins under each column and their shares of it, both as [tap, column]."""
    edges_m = grid.near_m + np.arange(grid.columns + 1) * grid.column_m
    slant_m = ground_under(piece.leg).closest_m(edges_m)
    edges = (slant_m - piece.first_range_m) / piece.range_step_m + 0.5  # bin n spans n to n + 1
    # Near nadir many columns lie in one bin. Widening them to a bin interpolates between bins.
    middle, half = (edges[1:] + edges[:-1]) / 2, np.maximum(np.diff(edges), 1) / 2
    low, high = np.clip(middle - half, 0, bins), np.clip(middle + half, 0, bins)
    taps = max(math.ceil((high - np.floor(low)).max()), 1)
    under = np.floor(low) + np.arange(taps)[:, None]
    overlap = np.maximum(np.minimum(high, under + 1) - np.maximum(low, under), 0)
    shares = overlap / np.maximum(high - low, 1e-9)
    return np.minimum(under, bins - 1).astype(np.intp), shares


def swath_m(piece: Piece, bins: int) -> tuple[float, float]:
    """The ground range of the near edge of the first bin and the far edge of the last."""
    edges_m = piece.first_range_m + np.array([-0.5, bins - 0.5]) * piece.range_step_m
    near_m, far_m = ground_under(piece.leg).ground_range_m(np.maximum(edges_m, 0))
    return float(near_m), float(max(far_m, near_m + piece.range_step_m))
