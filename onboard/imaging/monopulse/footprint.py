"""The memory that monopulse needs."""

from onboard.config.modes.monopulse import MonopulseConfig
from onboard.imaging.flow import Footprint
from onboard.imaging.monopulse.plan import CLOUD_POINTS, cloud_dwells, dwell_bytes
from onboard.imaging.relief.points import POINT_BYTES, TILER_BYTES
from onboard.imaging.stripmap.footprint import BATCH_BYTES

_DWELL_COPIES = 6


def footprint(config: MonopulseConfig) -> Footprint:
    pulses, size_bytes = config.monopulse.dwell_pulses, dwell_bytes(config)
    return Footprint(
        batch=max(1, min(pulses, BATCH_BYTES // config.feed.item_bytes)),
        # A cloud begins and ends inside batches; one is being written, and one lost to the wrap.
        accumulated_bytes=(cloud_dwells(config) + 4) * size_bytes,
        focused_bytes=CLOUD_POINTS * POINT_BYTES,
        working_bytes=_DWELL_COPIES * size_bytes + TILER_BYTES,
    )
