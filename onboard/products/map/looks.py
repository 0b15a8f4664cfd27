"""A piece's corrected brightness, at any place on the ground."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.imaging.flow import Item
from onboard.imaging.stripmap.headers import Piece
from onboard.products.ground import ground_range_m
from onboard.products.map.bilinear import Crossings, Places
from onboard.products.map.cells import Cells
from onboard.products.map.cover import Patch
from onboard.products.map.index import Bounds
from onboard.products.map.levels import weight_levels
from onboard.products.map.terrain import Relief, Terrain
from onboard.products.scratch import Scratches

_OVERLAP_ROWS = 0.02  # with the next piece, so that rounding leaves no gap
_ALIGNED_CELLS = 1e-3

Numbers = TypeVar("Numbers", float, NDArray)


class Looks:
    """Power is averaged over cells of about `pixel_m`, and interpolated between them."""

    def __init__(
        self,
        config: Config,
        item: Item[Piece],
        pixel_m: float,
        terrain: Terrain | None = None,
        scratch: Scratches | None = None,
    ) -> None:
        """With `scratch`, it lasts only until that is used again."""
        self._piece = piece = item.header
        self._cells = cells = Cells(config, item, pixel_m, scratch or Scratches())
        self.power = cells.inner_power
        self._middle_m = tuple(map(float, piece.leg.ground_m(cells.along_m.mean(), np.zeros(()))))
        self._rows_per_m = len(self.power) / (len(self.power) + _OVERLAP_ROWS) / cells.row_m
        self._along_m = cells.along_m[[0, -1]].tolist()
        self._ground_m = cells.ground_m[[0, -1]].tolist()

        self._out_m = self._ground_m  # where the echoes may truly lie, out from the track
        self._relief: Relief | None = None
        if terrain:
            self._lay_on(terrain)

    @property
    def is_on_terrain(self) -> bool:
        return self._relief is not None

    @property
    def corners_m(self) -> tuple[NDArray, NDArray]:
        return self._corners_m(self._out_m)

    @property
    def bounds_m(self) -> Bounds:
        """West, south, east and north. The weight is zero outside."""
        return _bounds(*self.corners_m)

    def is_near(self, east_m: NDArray, north_m: NDArray, margin_m: float) -> NDArray:
        along_m, out_m = self._turned(east_m, north_m)
        (back_m, front_m), (near_m, far_m) = self._along_m, self._out_m
        abreast = abs(along_m) < (front_m - back_m) / 2 + margin_m
        return abreast & (out_m > near_m - margin_m) & (out_m < far_m + margin_m)

    def at(self, east_m: NDArray, north_m: NDArray) -> tuple[NDArray, NDArray]:
        """Power and weight as float32. Where the weight is zero, the power means nothing.

        The arrays broadcast, and some ten thousand points at a time go fastest.
        """
        power, weight = self._cells.read(self._places(east_m, north_m))
        return power, weight_levels().decode(weight)

    def on(self, patch: Patch) -> tuple[NDArray, NDArray]:
        """The same at a patch's pixels, with the weight as `weight_levels`."""
        places = self._places(*patch.places_m()) if self._relief else self._lattice(patch)
        return self._cells.read(places)

    def _lay_on(self, terrain: Terrain) -> None:
        leg = self._piece.leg
        ranges_m = np.hypot(self._ground_m, leg.height_m)
        relief = terrain.relief(leg.origin, _bounds(*self._corners_m([0.0, ranges_m[1]])))
        if relief and relief.limits_m[0] < leg.height_m:  # else it flies underground
            below_m = np.maximum(leg.height_m - np.array(relief.limits_m), 0)
            self._relief, self._out_m = relief, ground_range_m(ranges_m, below_m).tolist()

    def _corners_m(self, out_m: list[float]) -> tuple[NDArray, NDArray]:
        right_m = self._piece.side * np.array(out_m)
        return self._piece.leg.ground_m(np.array(self._along_m)[:, None], right_m)

    def _places(self, east_m: NDArray, north_m: NDArray) -> Places:
        along_m, out_m = self._turned(east_m, north_m)
        if self._relief:
            # Move each point to the level ground that lies at the same range.
            up_m = self._relief.up_m(east_m, north_m)
            square_m2 = out_m**2 + up_m * (up_m - 2 * self._piece.leg.height_m)
            seen = (out_m > 0) & (square_m2 > 0)
            out_m = np.where(seen, np.sqrt(abs(square_m2)), self._ground_m[0])
        row, column = self._row_and_column(along_m, out_m)
        return Places(self._cells.power.shape, row.astype(np.float32), column.astype(np.float32))

    def _lattice(self, patch: Patch) -> Places | Crossings:
        """On level ground, the pixels step evenly through the cells."""
        first, below, beside = (
            np.array(self._row_and_column(*self._turned(place_m.real, place_m.imag)))[:, None]
            for place_m in (patch.first_m + step_m for step_m in (0, patch.down_m, patch.across_m))
        )
        rows, columns = map(np.arange, patch.shape)
        starts = (first + rows * (below - first)).astype(np.float32)
        steps = (columns * (beside - first)).astype(np.float32)
        if abs(steps[0, -1]) + abs(starts[1, -1] - starts[1, 0]) < _ALIGNED_CELLS:
            # The leg runs north, as in every run without a nav.
            return Crossings(self._cells.power.shape, starts[0], starts[1, 0] + steps[1])
        return Places(self._cells.power.shape, *map(np.add.outer, starts, steps))

    def _turned(self, east_m: Numbers, north_m: Numbers) -> tuple[Numbers, Numbers]:
        """Along the leg from the piece's middle, and out from it on the side looked at."""
        east_m, north_m = east_m - self._middle_m[0], north_m - self._middle_m[1]
        heading_rad, side = self._piece.leg.heading_rad, self._piece.side
        sine, cosine = math.sin(heading_rad), math.cos(heading_rad)
        return east_m * sine + north_m * cosine, east_m * (side * cosine) - north_m * (side * sine)

    def _row_and_column(self, along_m: Numbers, out_m: Numbers) -> tuple[Numbers, Numbers]:
        row = along_m * self._rows_per_m + (len(self._cells.power) - 1) / 2
        return row, (out_m - self._ground_m[0]) * (1 / self._cells.column_m)


def _bounds(east_m: NDArray, north_m: NDArray) -> Bounds:
    return float(east_m.min()), float(north_m.min()), float(east_m.max()), float(north_m.max())
