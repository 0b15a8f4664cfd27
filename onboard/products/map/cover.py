"""Finds the tiles that an area touches, and the places of their pixels."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.products.map.frame import TILE, Frame
from onboard.products.map.index import Bounds

Window = tuple[slice, slice]  # rows and columns of a tile
_BLOCK = 8  # pixels a side, of which only the middle is tested
_BLOCKS = slice(_BLOCK // 2, TILE, _BLOCK)
_MIDDLES = np.arange(TILE) + 0.5


class Area(Protocol):
    @property
    def corners_m(self) -> tuple[NDArray, NDArray]:
        """East and north of the corners of a rectangle that holds it."""

    def is_near(self, east_m: NDArray, north_m: NDArray, margin_m: float) -> NDArray:
        """True at least for all points within `margin_m` of it."""


@dataclass(frozen=True)
class Patch:
    """The part of one tile of the finest zoom that an area may touch."""

    corner_m: NDArray  # east and north of the tile's top left
    down_m: NDArray  # from one row to the next. A tile is too small to show the Earth's curve
    across_m: NDArray  # from one column to the next
    window: Window

    def lattice_m(self) -> tuple[NDArray, NDArray]:
        """[(east, north), row, column] of the pixels' middles, as two parts that add up."""
        rows, columns = self.window
        starts_m = self.corner_m[:, None] + self.down_m[:, None] * _MIDDLES[rows]
        return starts_m[:, :, None], self.across_m[:, None, None] * _MIDDLES[columns]


def cover(frame: Frame, area: Area) -> tuple[dict[tuple[int, int], Patch], Bounds]:
    """The patches by their tiles' x and y, and the area's bounds in the map's coordinates."""
    first, second = frame.coordinates(*area.corners_m)
    xs, ys = (
        np.arange((pixels.min() - _BLOCK) // TILE, (pixels.max() + _BLOCK) // TILE + 2).astype(int)
        for pixels in frame.pixels(first, second)
    )
    lattice_m = np.array(frame.local_m(*np.meshgrid(xs * TILE, ys * TILE)))
    patches = {}
    for row, column in np.ndindex(len(ys) - 1, len(xs) - 1):
        corner_m = lattice_m[:, row, column]
        down_m = (lattice_m[:, row + 1, column] - corner_m) / TILE
        across_m = (lattice_m[:, row, column + 1] - corner_m) / TILE
        probes = Patch(corner_m, down_m, across_m, (_BLOCKS, _BLOCKS))
        east_m, north_m = np.add(*probes.lattice_m())
        near = area.is_near(east_m, north_m, 0.8 * _BLOCK * math.hypot(*across_m))
        if near.any():
            window = _span(near), _span(near.T)
            patches[int(xs[column]), int(ys[row])] = replace(probes, window=window)
    return patches, (
        float(first.min()),
        float(second.min()),
        float(first.max()),
        float(second.max()),
    )


def _span(blocks: NDArray) -> slice:
    touched = np.flatnonzero(blocks.any(axis=1))
    return slice(int(touched[0]) * _BLOCK, (int(touched[-1]) + 1) * _BLOCK)
