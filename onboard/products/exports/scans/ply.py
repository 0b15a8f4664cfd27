"""A real beam's volumes as a cloud of points."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.real_beam import RadarScan, RealBeamConfig
from onboard.errors import InputError
from onboard.products.exports.ply import write_ply
from onboard.products.exports.request import Request
from onboard.products.frames import read_frame, stored_frames
from onboard.products.scans import axes

_LEAST_SHARE = 0.25  # of the strongest in a range bin: above the sidelobes of least squares


def write_cloud(request: Request, file: BinaryIO) -> None:
    """From the antenna: x to the right, y along the middle of the field, and z up."""
    folder, config = request.folder, request.folder.config
    assert isinstance(config, RealBeamConfig)

    def chunks() -> Iterator[NDArray]:
        for number in stored_frames(folder):
            if (volume := read_frame(folder, number, "amplitude").get("amplitude")) is not None:
                yield _points(config.scan, np.nan_to_num(volume), number)

    if not write_ply(file, ("amplitude", "frame"), chunks()):
        raise InputError(f"{folder.path} holds no echoes")


def _points(scan: RadarScan, volume: NDArray, frame: int) -> NDArray:
    row, column, range_bin = cells = np.nonzero(volume > _LEAST_SHARE * volume.max(axis=(0, 1)))
    elevation_rad = np.radians(axes.elevation_deg(scan)[row])
    azimuth_rad = np.radians(axes.azimuth_deg(scan)[column])
    range_m = axes.range_m(scan)[range_bin]
    level_m = range_m * np.cos(elevation_rad)
    right_m, ahead_m = level_m * np.sin(azimuth_rad), level_m * np.cos(azimuth_rad)
    up_m = range_m * np.sin(elevation_rad)
    return np.column_stack([right_m, ahead_m, up_m, volume[cells], np.full(len(row), frame)])
