"""A relief's points as a cloud."""

from collections.abc import Iterator
from typing import BinaryIO

from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.imaging.relief.points import AMPLITUDE, COLUMNS, EAST, NORTH
from onboard.products.exports.ply import write_ply
from onboard.products.exports.relief.stored import StoredRelief
from onboard.products.exports.request import Request
from onboard.products.frames import read_frame, stored_frames


def write_cloud(request: Request, file: BinaryIO) -> None:
    folder, relief = request.folder, StoredRelief(request)

    def chunks() -> Iterator[NDArray]:
        for number in stored_frames(folder):
            if (points := read_frame(folder, number, "points").get("points")) is not None:
                yield points[relief.holds(points[:, EAST], points[:, NORTH])]

    if not write_ply(file, COLUMNS[AMPLITUDE:], chunks()):
        raise InputError(f"{folder.path} holds no points{' in --area' if request.area else ''}")
