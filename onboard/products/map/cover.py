"""Finds the tiles that an area touches, and the places of their pixels."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.products.map.frame import TILE, Frame
from onboard.products.map.index import Bounds

Window = tuple[slice, slice]  # rows and columns of a tile
_BLOCK = 8  # pixels a side, of which only the middle is tested
_BLOCKS = slice(_BLOCK // 2, TILE, _BLOCK)


class Area(Protocol):
    @property
    def corners_m(self) -> tuple[NDArray, NDArray]:
        """East and north of the corners of a rectangle that holds it."""

    def is_near(self, east_m: NDArray, north_m: NDArray, margin_m: float) -> NDArray:
        """True at least for all points within `margin_m` of it."""


@dataclass(frozen=True)
class Patch:
    """The part of one tile of the finest zoom that an area may touch."""

    corners_m: NDArray  # [(east, north), (top, bottom), (left, right)] of the whole tile
    window: Window

    def places_m(self) -> tuple[NDArray, NDArray]:
        """East and north of each pixel's middle. A tile is too small to show the Earth's curve."""
        down, across = (
            (np.arange(part.start, part.stop, part.step) + 0.5) / TILE for part in self.window
        )
        left, right = self.corners_m[..., :1], self.corners_m[..., 1:]
        edges_m = left + (right - left) * across
        east_m, north_m = np.stack([1 - down, down], axis=1) @ edges_m
        return east_m, north_m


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
        corners_m = lattice_m[:, row : row + 2, column : column + 2]
        block_m = float(np.hypot(*(corners_m[:, 0, 1] - corners_m[:, 0, 0]))) * _BLOCK / TILE
        near = area.is_near(*Patch(corners_m, (_BLOCKS, _BLOCKS)).places_m(), 0.8 * block_m)
        if near.any():
            window = _span(near.any(axis=1)), _span(near.any(axis=0))
            patches[int(xs[column]), int(ys[row])] = Patch(corners_m, window)
    return patches, (
        float(first.min()),
        float(second.min()),
        float(first.max()),
        float(second.max()),
    )


def _span(blocks: NDArray) -> slice:
    touched = np.flatnonzero(blocks)
    return slice(int(touched[0]) * _BLOCK, (int(touched[-1]) + 1) * _BLOCK)
