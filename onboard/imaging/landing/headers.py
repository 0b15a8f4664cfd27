"""The headers of what travels between the landing stages."""

import msgspec
import numpy as np

from onboard.imaging.landing.ground import Cells
from onboard.imaging.stripmap.headers import Lines

# The columns of a track: along the leg, (right_m, up_m, roll_rad), and 1 for a pulse that counts.
ALONG, POSE, HEARD = 0, slice(1, 4), 4


class LinePair(msgspec.Struct, frozen=True, kw_only=True):
    """From accumulate: `samples[channel, line, range bin]`."""

    channels: tuple[Lines, Lines]
    track: np.ndarray  # [pulse, 5]: antenna 0, for the pulses since the last item


class Section(msgspec.Struct, frozen=True, kw_only=True):
    """From focus: the `layers` of a `Ground`. The sections of a leg come in order."""

    cells: Cells
    level_sums: np.ndarray  # see calibration.py
