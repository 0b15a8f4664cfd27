"""The memory that a landing survey needs."""

from math import ceil

from onboard.config.modes.landing import LandingConfig
from onboard.imaging.flow import Footprint
from onboard.imaging.landing.plan import (
    block_m,
    channel_config,
    columns_beside,
    section_rows,
    site_rows,
)
from onboard.imaging.sizes import SAMPLE_BYTES
from onboard.imaging.stripmap import footprint as stripmap
from onboard.imaging.stripmap.geometry import Geometry

_BYTES_PER_PIXEL = 100  # of a block, while its fringes are formed
_BYTES_PER_CELL = 100  # of the ground that is searched for sites


def footprint(config: LandingConfig) -> Footprint:
    channel = channel_config(config)
    one, geometry = stripmap.footprint(channel), Geometry(channel)
    pixels = ceil(block_m(config) / geometry.line_step_m) * geometry.columns
    columns, rows = len(columns_beside(config, 0.0)), section_rows(config)
    searched = (rows + 2 * site_rows(config)) * columns
    lines_bytes = stripmap.ITEM_LINES * geometry.grid.bins * SAMPLE_BYTES
    return Footprint(
        batch=max(min(one.batch // 2, round(config.radar.prf_hz)), 1),
        accumulated_bytes=2 * one.accumulated_bytes,
        focused_bytes=4 * rows * columns * 4,
        working_bytes=one.working_bytes
        + 3 * lines_bytes
        + pixels * _BYTES_PER_PIXEL
        + searched * _BYTES_PER_CELL,
    )
