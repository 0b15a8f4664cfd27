"""Finds the tiles that an area touches, and the places of their pixels."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.products.map.frame import TILE, Frame
from onboard.products.map.index import Bounds

Window = tuple[slice, slice]  # rows and columns of a tile
_BLOCK = 8  # pixels a side, of which only the middle is tested
_BLOCK_MIDDLES = np.arange(_BLOCK / 2, TILE, _BLOCK)
_BAND = 16  # blocks down a patch. More would overflow the cache, and fewer cost more calls
_TILES_AT_ONCE = 16
_REACH = 0.8  # of a square's side: no part of it is farther from its middle


class Area(Protocol):
    @property
    def corners_m(self) -> tuple[NDArray, NDArray]:
        """East and north of the corners of a rectangle that holds it."""

    def is_near(self, east_m: NDArray, north_m: NDArray, margin_m: float) -> NDArray:
        """True at least for all points within `margin_m` of it."""


@dataclass(frozen=True)
class Patch:
    """Pixels of a tile of the finest zoom. Places and steps are east + j north."""

    window: Window
    first_m: complex  # the middle of the window's first pixel
    down_m: complex  # from one row to the next. A tile is too small to show the Earth's curve
    across_m: complex  # from one column to the next

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.window
        return rows.stop - rows.start, columns.stop - columns.start

    def places_m(self) -> tuple[NDArray, NDArray]:
        """East and north of the pixels' middles, as [row, column]."""
        rows, columns = map(np.arange, self.shape)
        places_m = np.add.outer(self.first_m + rows * self.down_m, columns * self.across_m)
        return places_m.real, places_m.imag


def cover(frame: Frame, area: Area) -> tuple[dict[tuple[int, int], list[Patch]], Bounds]:
    """The patches by their tiles' x and y, and the area's bounds in the map's coordinates."""
    first, second = frame.coordinates(*area.corners_m)
    xs, ys = (
        np.arange(int((pixels.min() - _BLOCK) // TILE), int((pixels.max() + _BLOCK) // TILE) + 2)
        for pixels in frame.pixels(first, second)
    )
    east_m, north_m = frame.local_m(xs * TILE, ys[:, None] * TILE)
    corners_m = east_m + 1j * north_m
    corner_m = corners_m[:-1, :-1]
    steps_m = (corners_m[1:, :-1] - corner_m) / TILE, (corners_m[:-1, 1:] - corner_m) / TILE
    tiles = np.array([corner_m, *steps_m]).reshape(3, -1).T
    [near] = _is_near(area, tiles, np.array([TILE / 2]), TILE).ravel().nonzero()
    patches = {}
    for start in range(0, len(near), _TILES_AT_ONCE):
        some = near[start : start + _TILES_AT_ONCE]
        blocks = _is_near(area, tiles[some], _BLOCK_MIDDLES, _BLOCK)
        for number, touched in zip(some.tolist(), blocks, strict=True):
            if found := _patches(touched, *tiles[number].tolist()):
                row, column = divmod(number, len(xs) - 1)
                patches[int(xs[column]), int(ys[row])] = found
    west, south, east, north = map(float, (first.min(), second.min(), first.max(), second.max()))
    return patches, (west, south, east, north)


def _is_near(area: Area, tiles: NDArray, middles: NDArray, side: int) -> NDArray:
    """[tile, row, column] of squares of so many pixels, in tiles given by corner and steps."""
    corner_m, down_m, across_m = tiles.T[:, :, None, None]
    places_m = (corner_m + down_m * middles[:, None]) + across_m * middles
    return area.is_near(places_m.real, places_m.imag, _REACH * side * abs(across_m).max())


def _patches(
    touched: NDArray, corner_m: complex, down_m: complex, across_m: complex
) -> list[Patch]:
    """Bands of a tile, each as narrow as its touched blocks allow."""
    patches = []
    whole = _span(touched)
    for top in range(whole.start, whole.stop, _BAND):
        bottom = min(top + _BAND, whole.stop)
        if not (blocks := _span(touched[top:bottom].T)):
            continue
        rows = slice(top * _BLOCK, bottom * _BLOCK)
        columns = slice(blocks.start * _BLOCK, blocks.stop * _BLOCK)
        first_m = corner_m + (rows.start + 0.5) * down_m + (columns.start + 0.5) * across_m
        patches.append(Patch((rows, columns), first_m, down_m, across_m))
    return patches


def _span(touched: NDArray) -> range:
    """From the first row that has a touched block to the last."""
    places = np.flatnonzero(touched.any(axis=1))
    return range(places[0], places[-1] + 1) if len(places) else range(0)
