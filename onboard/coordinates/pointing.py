"""Which way a beam points, for the modes that look ahead."""

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.stereo import StereoConfig


def body_axes(attitude_rad: NDArray, velocity_m_s: NDArray) -> NDArray:
    """`[(forward, right, down), (east, north, up)]`. Unless told, level and along the course."""
    assumed_rad = [0, 0, np.arctan2(velocity_m_s[0], velocity_m_s[1])]
    roll, pitch, yaw = np.where(np.isfinite(attitude_rad), attitude_rad, assumed_rad)
    forward, right, up = _axes(yaw, -pitch)[:, [1, 0, 2]] * [1, 1, -1]
    cosine, sine = np.cos(roll), np.sin(roll)
    return np.array([forward, cosine * right - sine * up, -cosine * up - sine * right])


def beam_axes(body: NDArray, azimuth_deg: float, depression_deg: float) -> NDArray:
    """`[(boresight, right, up), (east, north, up)]` of an antenna turned so on this body."""
    return _axes(np.radians(azimuth_deg), np.radians(depression_deg)) @ body


def sight(config: StereoConfig, row: NDArray, column: NDArray) -> NDArray:
    """Unit vectors `[..., (forward, right, down)]`. Row 0 is the top, and column 0 the left."""
    scan, middle = config.scan, config.stereo
    azimuth = np.radians(middle.azimuth_deg + (column - (scan.columns - 1) / 2) * scan.step_deg)
    down = np.radians(middle.depression_deg + (row - (scan.rows - 1) / 2) * scan.step_deg)
    parts = np.cos(down) * np.cos(azimuth), np.cos(down) * np.sin(azimuth), np.sin(down)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def row_time_s(config: StereoConfig, row: NDArray) -> NDArray:
    """From the frame's start to the middle of a row."""
    return (row / config.scan.row_step + 0.5) * config.scan.columns * config.scan.dwell_s


def _axes(azimuth_rad: float, depression_rad: float) -> NDArray:
    """`[(boresight, right, up), (forward, right, down)]`."""
    level, aside = np.cos(azimuth_rad), np.sin(azimuth_rad)
    out, down = np.cos(depression_rad), np.sin(depression_rad)
    return np.array(
        [[out * level, out * aside, down], [-aside, level, 0], [down * level, down * aside, -out]]
    )
