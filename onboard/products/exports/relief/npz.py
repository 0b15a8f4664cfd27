"""A relief as arrays."""

import zipfile
from typing import BinaryIO

import numpy as np
from msgspec.structs import astuple

from onboard.errors import InputError
from onboard.imaging.relief import cells
from onboard.products.exports.npz import add_array
from onboard.products.exports.relief.stored import StoredRelief
from onboard.products.exports.request import Request

MAX_CELLS = 1 << 27  # 3.8 GB


def write_npz(request: Request, file: BinaryIO) -> None:
    relief = StoredRelief(request)
    shape = len(relief.window.rows), len(relief.window.columns)
    if shape[0] * shape[1] > MAX_CELLS:
        raise InputError(
            f"the grid has {shape[0]:,} by {shape[1]:,} cells, and a file holds {MAX_CELLS:,}: "
            "pick a part with --area"
        )
    east_m, north_m = relief.window.axes_m(relief.cell_m)
    obstacles = np.reshape([astuple(found) for found in relief.obstacles()], (-1, 4))
    with zipfile.ZipFile(file, "w") as archive:
        for field in (cells.amplitude, cells.height_m, cells.height_error_m):
            add_array(archive, field.__name__, shape, np.float32, map(field, relief.bands()))
        add_array(archive, "east_m", shape, np.float64, (east_m for _ in north_m))
        add_array(archive, "north_m", shape, np.float64, (np.full(shape[1], m) for m in north_m))
        add_array(archive, "obstacles", obstacles.shape, np.float64, [obstacles])
