"""The sizes that follow from a monopulse config."""

from msgspec.structs import replace

from onboard.config.modes.monopulse import MonopulseConfig
from onboard.imaging.sizes import SAMPLE_BYTES
from onboard.imaging.stripmap.geometry import Geometry

ACCEPTED_BEAMS = 0.6  # either side of the boresight; farther out, a phase may have wrapped
CLOUD_POINTS = 1 << 16  # beyond them, each dwell keeps its strongest
_CLOUD_S = 1.25  # the map is drawn about so often
_HELD_BYTES = 32 << 20


def range_geometry(config: MonopulseConfig) -> Geometry:
    """Always under Hamming's taper, as a sidelobe would pass for a point."""
    return Geometry(replace(config, image=replace(config.image, window="hamming")))


def cloud_dwells(config: MonopulseConfig) -> int:
    """How many dwells make one cloud."""
    most = min(round(_CLOUD_S / config.dwell_s), _HELD_BYTES // dwell_bytes(config), 64)
    return max(1, most)


def dwell_bytes(config: MonopulseConfig) -> int:
    table = config.monopulse
    return table.dwell_pulses * table.channels * range_geometry(config).grid.bins * SAMPLE_BYTES
