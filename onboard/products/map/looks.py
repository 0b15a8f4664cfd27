"""A piece's corrected brightness, at any place on the ground."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.imaging.flow import Item
from onboard.imaging.stripmap.headers import Piece
from onboard.products.ground import GroundGrid, Projector, ground_range_m, swath_m
from onboard.products.map.bilinear import bilinear
from onboard.products.map.gains import across_track, aperture_share
from onboard.products.map.index import Bounds
from onboard.products.map.speckle import despeckled
from onboard.products.map.terrain import Terrain

_MOST_POWER = 1e30  # far beyond any echo, and sums of it stay finite
_TINY = np.float32(1e-12)


class Looks:
    """Power is averaged over cells of about `pixel_m`, and interpolated between them.

    The weight fades across the seam between two pieces, so that merged they leave no trace of it.
    """

    def __init__(
        self, config: Config, item: Item[Piece], pixel_m: float, terrain: Terrain | None = None
    ) -> None:
        self._piece = piece = item.header
        lines, bins = item.samples.shape
        self._grid = grid = _grid(piece, bins, pixel_m)
        rows = grid.rows(piece.first_line, lines)
        self._row_m = grid.lines_per_row * piece.azimuth_step_m
        # The middles of the cells, with a border of empty ones.
        along_m = (np.arange(rows.start - 1, rows.stop + 1) + 0.5) * self._row_m
        along_m -= piece.azimuth_step_m / 2
        ground_m = grid.near_m + (np.arange(-1, grid.columns + 1) + 0.5) * grid.column_m
        self._along_m, self._ground_m = along_m[[0, -1]].tolist(), ground_m[[0, -1]].tolist()

        power = Projector(grid, piece, bins).power(item)
        self.power, self.weight = _corrected(config, piece, power, along_m[1:-1], ground_m[1:-1])
        self._cells = np.zeros((len(along_m), len(ground_m)), np.complex64)  # one look-up for both
        np.multiply(self.power, self.weight, out=self._cells.real[1:-1, 1:-1])
        self._cells.imag[1:-1, 1:-1] = self.weight

        self._out_m = self._ground_m  # where the echoes may truly lie, out from the track
        self._relief = None
        if terrain:
            ranges_m = np.hypot(ground_m[[0, -1]], piece.leg.height_m)
            self._out_m = [0.0, ranges_m[1]]
            self._relief = terrain.relief(piece.leg.origin, self.bounds_m)
            self._out_m = self._ground_m
            if self._relief:
                below_m = np.maximum(piece.leg.height_m - np.array(self._relief.limits_m), 0)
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
        along_m, out_m = self._beside_leg(east_m, north_m)
        (back_m, front_m), (near_m, far_m) = (0, np.ptp(self._along_m)), self._out_m
        abreast = (along_m > back_m - margin_m) & (along_m < front_m + margin_m)
        return abreast & (out_m > near_m - margin_m) & (out_m < far_m + margin_m)

    def at(self, east_m: NDArray, north_m: NDArray) -> tuple[NDArray, NDArray]:
        """Power and weight as float32, both zero where the piece shows nothing.

        The arguments broadcast. It works fastest on some ten thousand points at a time.
        """
        along_m, out_m = self._beside_leg(east_m, north_m)
        if self._relief:
            # Move each point to the level ground that lies at the same range.
            up_m = self._relief.up_m(east_m, north_m)
            square_m2 = out_m**2 + up_m * (up_m - 2 * self._piece.leg.height_m)
            seen = (out_m > 0) & (square_m2 > 0)
            out_m = np.where(seen, np.sqrt(abs(square_m2)), self._ground_m[0] - 1)
        out_m -= self._ground_m[0]
        cells = bilinear(self._cells, along_m / self._row_m, out_m / self._grid.column_m)
        weight = np.maximum(cells.imag, 0)
        return np.maximum(cells.real, 0) / np.maximum(weight, _TINY), weight

    def _beside_leg(self, east_m: NDArray, north_m: NDArray) -> tuple[NDArray, NDArray]:
        """Along the leg from the first row of cells, and out from it on the side looked at."""
        leg, side = self._piece.leg, self._piece.side
        abreast_m = leg.ground_m(self._along_m[0], np.zeros(()))
        east_m = (east_m - abreast_m[0]).astype(np.float32)
        north_m = (north_m - abreast_m[1]).astype(np.float32)
        sine, cosine = math.sin(leg.heading_rad), math.cos(leg.heading_rad)
        return east_m * sine + north_m * cosine, east_m * (side * cosine) - north_m * (side * sine)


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
    weight = (power > 0) * across_weight.astype(np.float32)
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
