"""What a map can be made of: any values that have places on the local plane."""

from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from numpy.typing import NDArray

from onboard.coordinates.leg import Origin
from onboard.products.exports.canvas import Block, Canvas
from onboard.products.map.index import Bounds


class Raster(Protocol):
    origin: Origin | None
    bounds_m: Bounds
    pixel_m: float
    bands: tuple[str, ...]  # their names
    averages: bool  # False if a mean of values has no meaning, as for classes

    def blocks(self, canvas: Canvas, scratch: Path) -> Iterator[tuple[Block, NDArray]]:
        """Float32 [band, row, column], NaN where unknown. Empty blocks may be left out."""
