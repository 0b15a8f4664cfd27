"""A piece as a table of corrected power on level ground, with the weight of each cell."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.imaging.flow import Item
from onboard.imaging.stripmap.headers import Piece
from onboard.products.ground import swath_m
from onboard.products.map.bilinear import Crossings, Places
from onboard.products.map.gains import across_track, aperture_share
from onboard.products.map.levels import weight_levels
from onboard.products.map.speckle import despeckled
from onboard.products.projector import GroundGrid, Projector
from onboard.products.scratch import Scratches

_DOUBTFUL_WEIGHT = 0.1
_INNER = slice(1, -1)


class Cells:
    """Tables of [along, out from the track], in `scratch`. Their border has no weight."""

    def __init__(
        self, config: Config, item: Item[Piece], pixel_m: float, scratch: Scratches
    ) -> None:
        piece, (lines, bins) = item.header, item.samples.shape
        grid = _bordered_grid(piece, bins, pixel_m)
        rows = grid.rows(piece.first_line, lines)
        self.row_m, self.column_m = grid.lines_per_row * piece.azimuth_step_m, grid.column_m
        # Of the cells' middles.
        self.along_m = (np.arange(rows.start - 1, rows.stop + 1) + 0.5) * self.row_m
        self.along_m -= piece.azimuth_step_m / 2
        self.ground_m = grid.near_m + (np.arange(grid.columns) + 0.5) * grid.column_m
        shape = len(self.along_m), len(self.ground_m)
        self.power = scratch["power"](shape)
        self.weight = scratch["weight"](shape, np.uint8)  # as `weight_levels`

        gain, trust = np.zeros((2, grid.columns))
        gain[_INNER], trust[_INNER] = across_track(
            config, piece.leg.height_m, self.ground_m[_INNER]
        )
        trust *= _DOUBTFUL_WEIGHT if piece.doubtful else 1
        Projector(grid, piece, bins, scratch, gain).power(item, self.power[_INNER])
        self.weight[:] = weight_levels().encode(trust)
        self._lift_ends(config, piece, trust)
        if not self.inner_power.min() > 0:
            self.weight[_INNER] *= self.power[_INNER] > 0
        if config.map.despeckle:
            self.inner_power[:] = despeckled(self.inner_power)
        for power, weight in (self.power, self.weight), (self.power.T, self.weight.T):
            power[0], power[-1] = power[1], power[-2]
            weight[0] = weight[-1] = 0

    @property
    def inner_power(self) -> NDArray:
        return self.power[_INNER, _INNER]

    def read(self, places: Places | Crossings) -> tuple[NDArray, NDArray]:
        return places.between(self.power), places.nearest(self.weight)

    def _lift_ends(self, config: Config, piece: Piece, trust: NDArray) -> None:
        """Ground that had only part of its aperture is dimmer, noisier and less sharp."""
        along_m, power, weight = self.along_m[_INNER], self.power[_INNER], self.weight[_INNER]
        range_m = np.hypot(self.ground_m, piece.leg.height_m)
        first, stop = np.searchsorted(along_m, piece.lit_m)
        for end in slice(0, first), slice(stop, len(along_m)):
            if end.stop > end.start:
                share = aperture_share(config, piece, along_m[end], range_m)
                power[end] = np.divide(power[end], share, out=np.zeros_like(share), where=share > 0)
                weight[end] = weight_levels().encode(trust * share**2)


def _bordered_grid(piece: Piece, bins: int, pixel_m: float) -> GroundGrid:
    near_m, far_m = swath_m(piece, bins)
    columns = math.ceil((far_m - near_m) / max(pixel_m, piece.range_step_m / 2))
    column_m = (far_m - near_m) / columns
    return GroundGrid(
        lines_per_row=max(1, math.floor(pixel_m / piece.azimuth_step_m + 0.25)),
        near_m=near_m - column_m,
        column_m=column_m,
        columns=columns + 2,
    )
