"""The memory that stripmap imaging needs."""

from onboard.config.settings import Config
from onboard.imaging.flow import Footprint
from onboard.imaging.sizes import SAMPLE_BYTES
from onboard.imaging.stripmap.geometry import OVERSAMPLING, Geometry

BATCH_BYTES = 8 << 20  # few enough messages, and still within the last cache of a desktop
BATCH_PULSES = 1024
CHUNK_BYTES = 1 << 18  # transformed at a time, so that every pass finds them in the cache
ITEM_LINES = 512  # the most that accumulate returns at once


def footprint(config: Config) -> Footprint:
    geometry = Geometry(config)
    grid, block = geometry.grid, geometry.block(config.budget, geometry.beam)
    filters = geometry.filters(config.budget)
    bank_row = filters * (geometry.taps(geometry.beam) + 1) + geometry.columns / filters
    working = (
        block.lines * max(grid.bins, geometry.columns)
        + block.lines / OVERSAMPLING * bank_row
        + ITEM_LINES * grid.bins
        + 8 * (grid.forward_length + grid.inverse_length)
    )
    pulse_bytes = config.radar.samples_per_pulse * SAMPLE_BYTES
    # A block begins and ends inside items; one more is being written, and one is lost to the wrap.
    held_lines = block.lines + 4 * ITEM_LINES
    return Footprint(
        batch=max(1, min(BATCH_BYTES // pulse_bytes, BATCH_PULSES)),
        accumulated_bytes=held_lines * grid.bins * SAMPLE_BYTES,
        focused_bytes=block.advance * geometry.columns * SAMPLE_BYTES,
        working_bytes=int(working * SAMPLE_BYTES) + 4 * CHUNK_BYTES,
    )
