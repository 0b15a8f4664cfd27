"""The memory that stereo needs."""

from onboard.config.modes.stereo import StereoConfig
from onboard.imaging.flow import Footprint
from onboard.imaging.relief.points import POINT_BYTES, TILER_BYTES
from onboard.imaging.stereo.plan import HELD_VIEWS, MOST_PLANES

_WORKING_BYTES = 11 * MOST_PLANES + 800  # for each pixel: the costs, the rays and the restoration


def footprint(config: StereoConfig) -> Footprint:
    pixels = config.scan.rows * config.scan.columns
    return Footprint(
        batch=1,
        accumulated_bytes=(HELD_VIEWS + 3) * (4 * pixels + 4096),
        focused_bytes=pixels * POINT_BYTES,
        working_bytes=pixels * _WORKING_BYTES + TILER_BYTES,
    )
