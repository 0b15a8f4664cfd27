"""What a map can be made of: any values that have places on the local plane."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.config.leg import Origin
from onboard.products.exports.canvas import Block, Canvas
from onboard.products.exports.request import Request
from onboard.products.map.grids import Grid
from onboard.products.map.index import Bounds


class Raster(Protocol):
    origin: Origin | None
    bounds_m: Bounds
    pixel_m: float
    bands: tuple[str, ...]  # their names
    averages: bool  # False if a mean of values has no meaning, as for classes

    def blocks(self, canvas: Canvas, scratch: Path) -> Iterator[tuple[Block, NDArray]]:
        """Float32 [band, row, column], NaN where unknown. Empty blocks may be left out."""


class GridRaster:
    """Named grids on the same axes, one to a band. A pixel takes the cell under its middle."""

    def __init__(self, request: Request, grids: Mapping[str, Grid], *, averages: bool) -> None:
        first = next(iter(grids.values()))
        axes_m = first.east_m, first.north_m
        self._steps_m = np.array([(axis[-1] - axis[0]) / (len(axis) - 1) for axis in axes_m])
        self._starts_m = np.array([axis[0] for axis in axes_m]) - self._steps_m / 2
        ends_m = self._starts_m + self._steps_m * first.values.shape[::-1]
        (west, south), (east, north) = np.sort([self._starts_m, ends_m], axis=0).tolist()
        values = np.array([grid.values for grid in grids.values()], np.float32)
        self._values = np.pad(values, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
        self.origin = first.origin
        self.bounds_m = request.within_area(self.origin, (west, south, east, north))
        self.pixel_m = request.pixel_m or float(abs(self._steps_m).min())
        self.bands = tuple(grids)
        self.averages = averages

    def blocks(self, canvas: Canvas, scratch: Path) -> Iterator[tuple[Block, NDArray]]:
        for block in canvas.blocks(self.bounds_m):
            cells = (np.stack(canvas.places_m(block), axis=-1) - self._starts_m) / self._steps_m
            cells = np.clip(cells + 1, 0, np.array(self._values.shape[:0:-1]) - 1).astype(np.intp)
            yield block, self._values[:, cells[..., 1], cells[..., 0]]
