"""A piece's corrected brightness, at any place on the ground."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.imaging.flow import Item
from onboard.imaging.stripmap.headers import Piece
from onboard.products.ground import GroundGrid, Projector, ground_range_m, swath_m
from onboard.products.map.bilinear import Places
from onboard.products.map.gains import across_track, aperture_share
from onboard.products.map.index import Bounds
from onboard.products.map.speckle import despeckled
from onboard.products.map.terrain import Terrain

_MOST_POWER = 1e30  # far beyond any echo, and sums of it stay finite
_NOTHING = np.zeros((2, 1))
_OVERLAP_ROWS = 0.02  # with the next piece, so that rounding leaves no gap


class Looks:
    """Power is averaged over cells of about `pixel_m`, and interpolated between them."""

    def __init__(
        self, config: Config, item: Item[Piece], pixel_m: float, terrain: Terrain | None = None
    ) -> None:
        self._piece = piece = item.header
        lines, bins = item.samples.shape
        self._grid = grid = _grid(piece, bins, pixel_m)
        rows = grid.rows(piece.first_line, lines)
        row_m = grid.lines_per_row * piece.azimuth_step_m
        # The middles of the cells, with a border that has no weight.
        along_m = (np.arange(rows.start - 1, rows.stop + 1) + 0.5) * row_m
        along_m -= piece.azimuth_step_m / 2
        ground_m = grid.near_m + (np.arange(-1, grid.columns + 1) + 0.5) * grid.column_m
        self._middle_m = piece.leg.ground_m(along_m.mean(), np.zeros(()))
        self._rows_per_m = len(rows) / (len(rows) + _OVERLAP_ROWS) / row_m
        self._along_m, self._ground_m = along_m[[0, -1]].tolist(), ground_m[[0, -1]].tolist()

        power = Projector(grid, piece, bins).power(item)
        self.power, self.weight = _corrected(config, piece, power, along_m[1:-1], ground_m[1:-1])
        self._power, self._weight = np.pad(self.power, 1, "edge"), np.pad(self.weight, 1)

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
        along_m, out_m = self._turned(east_m - self._middle_m[0], north_m - self._middle_m[1])
        (back_m, front_m), (near_m, far_m) = self._along_m, self._out_m
        abreast = abs(along_m) < (front_m - back_m) / 2 + margin_m
        return abreast & (out_m > near_m - margin_m) & (out_m < far_m + margin_m)

    def at(
        self, east_m: NDArray, north_m: NDArray, plus_m: NDArray = _NOTHING
    ) -> tuple[NDArray, NDArray]:
        """Power and weight as float32. Where the weight is zero, the power means nothing.

        The arrays broadcast, and some ten thousand points at a time go fastest. `plus_m` is
        further east and north: a lattice is cheaper as its rows' starts plus steps along them.
        """
        starts_m = self._turned(east_m - self._middle_m[0], north_m - self._middle_m[1])
        along_m, out_m = map(np.add, starts_m, self._turned(*plus_m))
        if self._relief:
            # Move each point to the level ground that lies at the same range.
            up_m = self._relief.up_m(east_m + plus_m[0], north_m + plus_m[1])
            square_m2 = out_m**2 + up_m * (up_m - 2 * self._piece.leg.height_m)
            seen = (out_m > 0) & (square_m2 > 0)
            out_m = np.where(seen, np.sqrt(abs(square_m2)), self._ground_m[0])
        along_m *= self._rows_per_m
        along_m += (len(self._power) - 1) / 2
        out_m -= self._ground_m[0]
        out_m *= 1 / self._grid.column_m
        places = Places(self._power.shape, along_m, out_m)
        return places.between(self._power), places.nearest(self._weight)

    def _turned(self, east_m: NDArray, north_m: NDArray) -> tuple[NDArray, NDArray]:
        """Along the leg, and out from it on the side looked at."""
        heading_rad, side = self._piece.leg.heading_rad, self._piece.side
        sine, cosine = math.sin(heading_rad), math.cos(heading_rad)
        along_m = east_m * sine + north_m * cosine
        out_m = east_m * (side * cosine) - north_m * (side * sine)
        return np.asarray(along_m, np.float32), np.asarray(out_m, np.float32)


def _grid(piece: Piece, bins: int, pixel_m: float) -> GroundGrid:
    near_m, far_m = swath_m(piece, bins)
    columns = math.ceil((far_m - near_m) / max(pixel_m, piece.range_step_m / 2))
    return GroundGrid(
        lines_per_row=max(1, math.floor(pixel_m / piece.azimuth_step_m + 0.25)),
        near_m=near_m,
        column_m=(far_m - near_m) / columns,
        columns=columns,
    )


def _corrected(
    config: Config, piece: Piece, power: NDArray, along_m: NDArray, ground_m: NDArray
) -> tuple[NDArray, NDArray]:
    """Power and weight as [along, ground range]. `power` is overwritten."""
    gain, across_weight = across_track(config, piece.leg.height_m, ground_m)
    weight: NDArray = (power > 0) * across_weight.astype(np.float32)
    np.minimum(power, _MOST_POWER, out=power)
    power *= gain.astype(np.float32)
    range_m = np.hypot(ground_m, piece.leg.height_m)
    first, stop = np.searchsorted(along_m, piece.lit_m)
    for rows in slice(0, first), slice(stop, len(along_m)):
        if rows.stop > rows.start:
            share = aperture_share(config, piece, along_m[rows], range_m)
            power[rows] = np.divide(power[rows], share, out=np.zeros_like(share), where=share > 0)
            weight[rows] *= share**2  # it is both noisier and less sharp
    if piece.doubtful:
        weight *= 0.1
    return despeckled(power) if config.map.despeckle else power, weight
