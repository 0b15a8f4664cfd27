"""The memory that backprojection needs."""

from math import ceil

import numpy as np

from onboard.config.settings import Config
from onboard.imaging.exact.layout import (
    ITEM_LOOKS,
    LOOKS_PER_LINE,
    PIECE_LINES,
    TILE_COLUMNS,
    Layout,
)
from onboard.imaging.flow import Footprint
from onboard.imaging.sizes import SAMPLE_BYTES
from onboard.imaging.stripmap.footprint import BATCH_BYTES, BATCH_PULSES, CHUNK_BYTES
from onboard.imaging.stripmap.pointing import CRABS_DEG


def footprint(config: Config) -> Footprint:
    crabs_deg = CRABS_DEG if config.radar.squint_deg == "auto" and config.follows_nav else [0]
    layouts = [Layout(config, np.radians(crab)) for crab in crabs_deg]
    look_bytes = max(layout.echoes.grid.bins for layout in layouts) * SAMPLE_BYTES
    columns = max(layout.image.columns for layout in layouts) + TILE_COLUMNS
    piece_bytes = PIECE_LINES * columns * SAMPLE_BYTES
    # A piece begins and ends inside items; one more is being written, and one is lost to the wrap.
    looks = max(map(_aperture_looks, layouts)) + PIECE_LINES * LOOKS_PER_LINE + 4 * ITEM_LOOKS
    pulse_bytes = config.radar.samples_per_pulse * SAMPLE_BYTES
    return Footprint(
        batch=max(1, min(BATCH_BYTES // pulse_bytes, BATCH_PULSES)),
        accumulated_bytes=looks * look_bytes,
        focused_bytes=piece_bytes,
        working_bytes=piece_bytes + 6 * ITEM_LOOKS * look_bytes + 8 * CHUNK_BYTES,
    )


def _aperture_looks(layout: Layout) -> int:
    """Wherever the crab angle may turn the beam."""
    swath = layout.echoes.swath
    leads_m = np.outer([swath.near_m, swath.far_m], np.tan(layout.image.beam.edges_rad))
    return ceil(max(np.ptp(leads_m), layout.behind_m + layout.ahead_m) / layout.look_step_m)
