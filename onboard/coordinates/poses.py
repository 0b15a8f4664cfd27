"""Where the aircraft was for each item, in modes that need no straight leg."""

import msgspec
import numpy as np

from onboard.coordinates.leg import Origin


class Poses(msgspec.Struct, frozen=True, kw_only=True):
    """NaN where the navigation does not say."""

    position_m: np.ndarray  # [item, (east, north, up)] of the antenna; the ground is at up = 0
    velocity_m_s: np.ndarray  # [item, (east, north, up)]
    attitude_rad: np.ndarray  # [item, (roll, pitch, yaw)]; yaw is clockwise from north
    origin: Origin | None = None
