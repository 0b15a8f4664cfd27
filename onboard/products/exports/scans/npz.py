"""A scan's frames as arrays, with their axes."""

from typing import BinaryIO

from onboard.config.modes.radiometer import RadiometerConfig
from onboard.config.modes.real_beam import RadarScan, RealBeamConfig
from onboard.products.exports.frames import write_frames
from onboard.products.exports.request import Request
from onboard.products.scans.axes import azimuth_deg, elevation_deg, range_m


def write_npz(request: Request, file: BinaryIO) -> None:
    config = request.folder.config
    assert isinstance(config, RadiometerConfig | RealBeamConfig)
    axes = {"elevation_deg": elevation_deg(config.scan), "azimuth_deg": azimuth_deg(config.scan)}
    if isinstance(config.scan, RadarScan):
        axes["range_m"] = range_m(config.scan)
    write_frames(request, file, **axes)
