"""A relief as arrays, and its points as a cloud."""

import zipfile
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.imaging.relief import cells
from onboard.imaging.relief.points import AMPLITUDE, COLUMNS, EAST, NORTH
from onboard.products.exports.npz import add_array
from onboard.products.exports.ply import write_ply
from onboard.products.exports.request import Request
from onboard.products.frames import read_frame, stored_frames
from onboard.products.relief.stored import StoredRelief

MAX_CELLS = 1 << 27  # 3.8 GB


def write_arrays(request: Request, file: BinaryIO) -> None:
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


def write_cloud(request: Request, file: BinaryIO) -> None:
    folder, relief = request.folder, StoredRelief(request)

    def chunks() -> Iterator[NDArray]:
        for number in stored_frames(folder):
            if (points := read_frame(folder, number, "points").get("points")) is not None:
                yield points[relief.holds(points[:, EAST], points[:, NORTH])]

    if not write_ply(file, COLUMNS[AMPLITUDE:], chunks()):
        raise InputError(f"{folder.path} holds no points{' in --area' if request.area else ''}")
