"""A pass over level ground as the calibration keys of [landing]."""

from typing import BinaryIO

import numpy as np

from onboard.config.modes.landing import LandingConfig
from onboard.imaging.landing.calibration import calibrate
from onboard.products.exports.request import Request
from onboard.products.frames import read_frame
from onboard.products.landing.store import leg_sections


def write_calibration(request: Request, file: BinaryIO) -> None:
    folder, config = request.folder, request.folder.config
    assert isinstance(config, LandingConfig)
    sections = leg_sections(folder, request.leg)
    frames = filter(None, (read_frame(folder, number, "level_sums") for number in sections))
    sums = np.array([frame["level_sums"] for frame in frames])
    found = calibrate(sums, sections[min(sections)].leg.height_m, config)
    file.write(
        f"# The ground was taken as level, and found at up = {found.level_m:z.2f} m.\n"
        "[landing]\n"
        f"phase_offset_deg = {found.phase_offset_deg:z.1f}\n"
        f"delay_offset_s = {found.delay_offset_s:.4e}\n".encode()
    )
