"""A survey as a GeoTIFF."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.products.exports.canvas import Block, Canvas
from onboard.products.exports.geotiff import write_geotiff
from onboard.products.exports.request import Request, bounds_of
from onboard.products.landing.store import leg_ground


def write_tif(request: Request, file: BinaryIO) -> None:
    write_geotiff(_Bands(request), file)


class _Bands:
    """A `Raster`. A north-up grid of a long, slanting leg would be nearly all empty."""

    def __init__(self, request: Request) -> None:
        self._ground = leg_ground(request.folder, request.leg)
        cells = self._ground.cells
        if request.pixel_m and request.pixel_m > cells.cell_m:
            raise InputError(
                f"--pixel-m {request.pixel_m:g} could show a hazard as clear ground: "
                f"it may be at most landing.cell_m = {cells.cell_m:g}"
            )
        west, south, east, north = bounds_of(*cells.places_m())
        half_m = cells.cell_m / 2
        self.origin = cells.leg.origin
        self.bounds_m = request.within_area(
            self.origin, (west - half_m, south - half_m, east + half_m, north + half_m)
        )
        self.pixel_m = request.pixel_m or half_m  # so that no cell falls between two pixels
        self.bands: tuple[str, ...] = "height_m", "height_error_m", "hazard"
        self.averages = False

    def blocks(self, canvas: Canvas, scratch: Path) -> Iterator[tuple[Block, NDArray]]:
        ground = self._ground
        for block in canvas.blocks(self.bounds_m):
            yield block, ground.cells.sample(ground.layers[:3], *canvas.places_m(block))
