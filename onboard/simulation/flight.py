"""Where the antenna is, and how it points."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config


class Poses(NamedTuple):
    """The antenna at a row of times. Each array is `[time, 3]`: east, north, up."""

    position_m: NDArray
    velocity_m_s: NDArray
    forward: NDArray  # the unit vector along the antenna; squint counts from square to it


def fly(config: Config, time_s: NDArray) -> Poses:
    """A level track that starts over east = north = 0 and runs north."""
    forward = np.tile([0.0, 1.0, 0.0], (len(time_s), 1))
    velocity_m_s = config.platform.speed_m_s * forward
    start_m = np.array([0.0, 0.0, config.platform.height_m])
    return Poses(start_m + velocity_m_s * time_s[:, None], velocity_m_s, forward)
