"""A run's relief, as the exports read it."""

import math
from collections.abc import Iterator
from typing import cast

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.coordinates.leg import Origin
from onboard.errors import InputError
from onboard.imaging.relief.cells import LOOKS
from onboard.imaging.relief.obstacles import Obstacle
from onboard.products.exports.request import Request
from onboard.products.map.index import Bounds, Index
from onboard.products.relief.sheets import SIDE, Name, Sheets, Window
from onboard.products.relief.tiler import HasRelief

_BAND_CELLS = 1 << 19


class StoredRelief:
    """`window` holds every known cell, as far as the request's area goes."""

    def __init__(self, request: Request) -> None:
        folder = request.folder
        self.config = cast(HasRelief, folder.config)
        self.cell_m = cell_m = self.config.relief.cell_m
        self.sheets = Sheets(folder.path, self.config.relief)
        self.names = self.sheets.names()
        corners = [corner for name in self.names for corner in self._corners(name)]
        if not corners:
            raise InputError(f"{folder.path} holds no heights: nothing was measured")
        (west, south), (east, north) = np.min(corners, 0) * cell_m, np.max(corners, 0) * cell_m
        origin = _origin(request) if request.area else None
        self.bounds_m: Bounds = request.within_area(origin, (west, south, east, north))
        west, south, east, north = (round(edge_m / cell_m, 6) for edge_m in self.bounds_m)
        self.window = Window(
            range(math.floor(west), math.ceil(east)), range(math.floor(south), math.ceil(north))
        )

    def bands(self) -> Iterator[NDArray]:
        """The window's `cells[row, column, field]`, a few rows at a time from the south."""
        columns, rows = self.window
        step = max(1, _BAND_CELLS // len(columns))
        for start in range(0, len(rows), step):
            yield self.sheets.cells(Window(columns, rows[start : start + step]))

    def obstacles(self) -> list[Obstacle]:
        """The highest first."""
        found = (it for name in self.names for it in self.sheets.obstacles(name))
        wanted = (it for it in found if self.holds(it.east_m, it.north_m))
        return sorted(wanted, key=lambda it: -it.height_m)

    def holds(self, east_m: NDArray | float, north_m: NDArray | float) -> NDArray | bool:
        west, south, east, north = self.bounds_m
        return (west <= east_m) & (east_m <= east) & (south <= north_m) & (north_m <= north)

    def _corners(self, name: Name) -> list[NDArray]:
        known = np.argwhere(self.sheets.cells(Window.around([name]))[..., LOOKS].T)
        known += SIDE * np.array(name)
        return [known.min(axis=0), known.max(axis=0) + 1] if len(known) else []


def _origin(request: Request) -> Origin | None:
    try:
        text = (request.folder.tiles_path / "map.json").read_bytes()
        return msgspec.json.decode(text, type=Index).origin
    except (OSError, msgspec.DecodeError):
        raise InputError("--area needs the run's tiles/map.json, which cannot be read") from None
