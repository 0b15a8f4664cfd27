"""The brightness of a run's legs, merged afresh from the pieces: tiles hold only 8 bits."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.products.exports.canvas import BLOCK, Block, Canvas
from onboard.products.exports.request import Request, bounds_of
from onboard.products.exports.stripmap.sums import Sums
from onboard.products.ground import swath_m
from onboard.products.map.index import Bounds
from onboard.products.map.looks import Looks
from onboard.products.map.terrain import open_terrain
from onboard.products.pieces import StoredPiece
from onboard.products.reader import StoredLeg, legs, open_leg

_CELLS_PER_PIXEL = 0.75  # at most, by default


class Brightness:
    """A `Raster` of corrected power."""

    bands: tuple[str, ...] = ("brightness",)
    averages = True

    def __init__(self, request: Request) -> None:
        folder = request.folder
        merged = legs(folder) if request.leg is None else {}
        chosen = list(merged.values()) or [open_leg(folder, request.leg)]
        self._config = folder.radar_config
        self._terrain = open_terrain(self._config)
        self.origin = chosen[0].grid.leg.origin
        self.pixel_m = request.pixel_m or _tidy(_CELLS_PER_PIXEL * self._config.radar.range_cell_m)
        pieces = [piece for leg in chosen for piece in leg.pieces]
        reach_m = np.array([self._reach_m(piece) for piece in pieces])
        whole_m = bounds_of(reach_m[:, 0::2], reach_m[:, 1::2])
        self.bounds_m = request.within_area(self.origin, whole_m)
        wanted = (reach_m[:, :2] < self.bounds_m[2:]) & (reach_m[:, 2:] > self.bounds_m[:2])
        self._pieces = [pieces[index] for index in np.flatnonzero(wanted.all(axis=1))]

    def blocks(self, canvas: Canvas, scratch: Path) -> Iterator[tuple[Block, NDArray]]:
        sums = self.sums(canvas, scratch)
        return ((block, sums.mean(block)[None]) for block in sums)

    def sums(self, canvas: Canvas, scratch: Path) -> Sums:
        sums = Sums(scratch / "brightness")
        for item in StoredLeg(self._pieces).items():
            looks = Looks(self._config, item, self.pixel_m, self._terrain)
            for block in self._blocks_near(looks, canvas):
                power, weight = looks.at(*canvas.places_m(block))
                weight *= canvas.covered(block)
                if weight.any():
                    sums.add(block, power, weight)
        if not sums:
            raise InputError("the map would be empty: no pixel of it holds an echo")
        return sums

    def _blocks_near(self, looks: Looks, canvas: Canvas) -> list[Block]:
        blocks = list(canvas.blocks(looks.bounds_m))
        middles = (np.reshape(blocks, (-1, 2)).T + 0.5) * BLOCK
        near = looks.is_near(*canvas.local_m(*middles), margin_m=BLOCK * self.pixel_m)
        return [blocks[index] for index in np.flatnonzero(near)]

    def _reach_m(self, piece: StoredPiece) -> Bounds:
        """The rectangle that a piece may show, from its header alone."""
        header, (lines, bins) = piece.header, piece.shape
        near_m, far_m = swath_m(header, bins)
        if self._terrain:
            near_m, far_m = 0.0, math.hypot(far_m, header.leg.height_m)
        along_m = (header.first_line + np.array([[-0.5], [lines - 0.5]])) * header.azimuth_step_m
        return bounds_of(*header.leg.ground_m(along_m, header.side * np.array([near_m, far_m])))


def _tidy(size_m: float) -> float:
    """Rounded down to two digits."""
    decimals = 1 - math.floor(math.log10(size_m))
    return math.floor(size_m * 10**decimals) / 10**decimals
