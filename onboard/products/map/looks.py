"""A piece's corrected brightness, at any place on the ground."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.imaging.flow import Item
from onboard.imaging.stripmap.headers import Piece
from onboard.products.ground import GroundGrid, Projector, ground_range_m, swath_m
from onboard.products.map.bilinear import Crossings, Places
from onboard.products.map.cover import Patch
from onboard.products.map.gains import across_track, aperture_share
from onboard.products.map.index import Bounds
from onboard.products.map.levels import weight_levels
from onboard.products.map.speckle import despeckled
from onboard.products.map.terrain import Terrain
from onboard.products.scratch import Scratches

_OVERLAP_ROWS = 0.02  # with the next piece, so that rounding leaves no gap
_DOUBTFUL_WEIGHT = 0.1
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
        scratch = Scratches() if scratch is None else scratch
        self._piece = piece = item.header
        lines, bins = item.samples.shape
        self._grid = grid = _grid(piece, bins, pixel_m)
        rows = grid.rows(piece.first_line, lines)
        row_m = grid.lines_per_row * piece.azimuth_step_m
        # The middles of the cells, with a border that has no weight.
        along_m = (np.arange(rows.start - 1, rows.stop + 1) + 0.5) * row_m
        along_m -= piece.azimuth_step_m / 2
        ground_m = grid.near_m + (np.arange(-1, grid.columns + 1) + 0.5) * grid.column_m
        self._middle_m = tuple(map(float, piece.leg.ground_m(along_m.mean(), np.zeros(()))))
        self._rows_per_m = len(rows) / (len(rows) + _OVERLAP_ROWS) / row_m
        self._along_m, self._ground_m = along_m[[0, -1]].tolist(), ground_m[[0, -1]].tolist()

        shape = len(along_m), len(ground_m)
        self._power, self._weight = scratch["power"](shape), scratch["weight"](shape, np.uint8)
        self.power = self._power[1:-1, 1:-1]
        raw = Projector(grid, piece, bins, scratch).power(item)
        self._correct(config, raw, along_m[1:-1], ground_m[1:-1])
        for power, weight in (self._power, self._weight), (self._power.T, self._weight.T):
            power[0], power[-1] = power[1], power[-2]
            weight[0] = weight[-1] = 0

        self._out_m = self._ground_m  # where the echoes may truly lie, out from the track
        self._relief = None
        if terrain:
            ranges_m = np.hypot(ground_m[[0, -1]], piece.leg.height_m)
            self._out_m = [0.0, ranges_m[1]]
            relief = terrain.relief(piece.leg.origin, self.bounds_m)
            self._out_m = self._ground_m
            if relief and relief.limits_m[0] < piece.leg.height_m:  # else it flies underground
                self._relief = relief
                below_m = np.maximum(piece.leg.height_m - np.array(relief.limits_m), 0)
                self._out_m = list(map(ground_range_m, ranges_m, below_m))

    @property
    def is_on_terrain(self) -> bool:
        return self._relief is not None

    @property
    def corners_m(self) -> tuple[NDArray, NDArray]:
        right_m = self._piece.side * np.array(self._out_m)
        return self._piece.leg.ground_m(np.array(self._along_m)[:, None], right_m)

    @property
    def bounds_m(self) -> Bounds:
        """West, south, east and north. The weight is zero outside."""
        east_m, north_m = self.corners_m
        return float(east_m.min()), float(north_m.min()), float(east_m.max()), float(north_m.max())

    def is_near(self, east_m: NDArray, north_m: NDArray, margin_m: float) -> NDArray:
        along_m, out_m = self._turned(east_m, north_m)
        (back_m, front_m), (near_m, far_m) = self._along_m, self._out_m
        abreast = abs(along_m) < (front_m - back_m) / 2 + margin_m
        return abreast & (out_m > near_m - margin_m) & (out_m < far_m + margin_m)

    def at(self, east_m: NDArray, north_m: NDArray) -> tuple[NDArray, NDArray]:
        """Power and weight as float32. Where the weight is zero, the power means nothing.

        The arrays broadcast, and some ten thousand points at a time go fastest.
        """
        places = self._places(east_m, north_m)
        return places.between(self._power), weight_levels().decode(places.nearest(self._weight))

    def on(self, patch: Patch) -> tuple[NDArray, NDArray]:
        """The same at a patch's pixels, with the weight as `weight_levels`."""
        places = self._places(*patch.places_m()) if self._relief else self._lattice(patch)
        return places.between(self._power), places.nearest(self._weight)

    def _places(self, east_m: NDArray, north_m: NDArray) -> Places:
        along_m, out_m = self._turned(east_m, north_m)
        if self._relief:
            # Move each point to the level ground that lies at the same range.
            up_m = self._relief.up_m(east_m, north_m)
            square_m2 = out_m**2 + up_m * (up_m - 2 * self._piece.leg.height_m)
            seen = (out_m > 0) & (square_m2 > 0)
            out_m = np.where(seen, np.sqrt(abs(square_m2)), self._ground_m[0])
        row, column = (np.asarray(each, np.float32) for each in self._cell(along_m, out_m))
        return Places(self._power.shape, row, column)

    def _lattice(self, patch: Patch) -> Places | Crossings:
        """On level ground, the pixels step evenly through the cells."""
        first, below, beside = (
            np.array(self._cell(*self._turned(place_m.real, place_m.imag)))[:, None]
            for place_m in (patch.first_m + step_m for step_m in (0, patch.down_m, patch.across_m))
        )
        rows, columns = map(np.arange, patch.shape)
        starts = (first + rows * (below - first)).astype(np.float32)
        steps = (columns * (beside - first)).astype(np.float32)
        if abs(steps[0, -1]) + abs(starts[1, -1] - starts[1, 0]) < _ALIGNED_CELLS:
            # The leg runs north, as in every run without a nav.
            return Crossings(self._power.shape, starts[0], starts[1, 0] + steps[1])
        return Places(self._power.shape, *map(np.add.outer, starts, steps))

    def _turned(self, east_m: Numbers, north_m: Numbers) -> tuple[Numbers, Numbers]:
        """Along the leg from the piece's middle, and out from it on the side looked at."""
        east_m, north_m = east_m - self._middle_m[0], north_m - self._middle_m[1]
        heading_rad, side = self._piece.leg.heading_rad, self._piece.side
        sine, cosine = math.sin(heading_rad), math.cos(heading_rad)
        return east_m * sine + north_m * cosine, east_m * (side * cosine) - north_m * (side * sine)

    def _cell(self, along_m: Numbers, out_m: Numbers) -> tuple[Numbers, Numbers]:
        """The row and column in the tables."""
        row = along_m * self._rows_per_m + (len(self._power) - 1) / 2
        return row, (out_m - self._ground_m[0]) * (1 / self._grid.column_m)

    def _correct(self, config: Config, raw: NDArray, along_m: NDArray, ground_m: NDArray) -> None:
        """Fill the tables, but for their borders."""
        piece, power, weight = self._piece, self.power, self._weight[1:-1, 1:-1]
        gain, trust = across_track(config, piece.leg.height_m, ground_m)
        trust *= _DOUBTFUL_WEIGHT if piece.doubtful else 1
        np.multiply(raw, gain.astype(np.float32), out=power)
        weight[:] = weight_levels().encode(trust)
        range_m = np.hypot(ground_m, piece.leg.height_m)
        first, stop = np.searchsorted(along_m, piece.lit_m)
        for end in slice(0, first), slice(stop, len(along_m)):
            if end.stop > end.start:
                share = aperture_share(config, piece, along_m[end], range_m)
                power[end] = np.divide(power[end], share, out=np.zeros_like(share), where=share > 0)
                weight[end] = weight_levels().encode(trust * share**2)  # noisier, and less sharp
        if not power.min() > 0:
            weight *= power > 0
        if config.map.despeckle:
            power[:] = despeckled(power)


def _grid(piece: Piece, bins: int, pixel_m: float) -> GroundGrid:
    near_m, far_m = swath_m(piece, bins)
    columns = math.ceil((far_m - near_m) / max(pixel_m, piece.range_step_m / 2))
    return GroundGrid(
        lines_per_row=max(1, math.floor(pixel_m / piece.azimuth_step_m + 0.25)),
        near_m=near_m,
        column_m=(far_m - near_m) / columns,
        columns=columns,
    )
