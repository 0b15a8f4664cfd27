"""The grids and reach of backprojection. Light enough for every process to build."""

from dataclasses import replace

import msgspec
import numpy as np

from onboard.config.settings import Config
from onboard.imaging.stripmap.geometry import Geometry

CURVE_M = 50.0  # how far from its leg an antenna may be
LOOKS_PER_LINE = 4  # at most: adding closer pulses together costs a point 0.05 dB
ITEM_LOOKS = 256
PIECE_LINES = 256
TILE_COLUMNS = 64


class Layout:
    """`image` has the bank's pixels. `echoes` has range bins that reach them from off the leg."""

    def __init__(self, config: Config, crab_rad: float = 0.0) -> None:
        self.image = image = Geometry(config, crab_rad)
        self.room_m = min(CURVE_M, image.swath.far_m) if config.follows_nav else 0.0
        near_m, far_m = self._ranges_m(self.room_m)
        wider = msgspec.structs.replace(config.image, near_m=near_m, far_m=far_m)
        # These ranges may be nearer than the ground, which a config with a height refuses.
        platform = msgspec.structs.replace(config.platform, height_m=near_m)
        widened = msgspec.structs.replace(config, image=wider, platform=platform)
        self.echoes = Geometry(widened, crab_rad)
        self.look_step_m = image.line_step_m / LOOKS_PER_LINE

        self.beam = image.focused_beam
        if config.radar.squint_deg == "auto":
            play_rad = (image.beam.width_rad - self.beam.width_rad) / 2
            limits_rad = image.beam.squint_rad + play_rad * np.array([-1, 1])
            squint_rad = np.clip(-config.radar.side * crab_rad, *limits_rad)
            self.beam = replace(self.beam, squint_rad=float(squint_rad))
        # A pixel at x is made from the looks between x - behind_m and x + ahead_m.
        self.behind_m, self.ahead_m = self.reach_m(self.room_m)

    def reach_m(self, off_m: float) -> tuple[float, float]:
        """`behind_m` and `ahead_m` for an antenna that is at most `off_m` from its leg."""
        leads_m = np.outer(self._ranges_m(min(off_m, self.room_m)), np.tan(self.beam.edges_rad))
        return float(leads_m.max()), float(-leads_m.min())

    def _ranges_m(self, off_m: float) -> tuple[float, float]:
        swath = self.image.swath
        return max(swath.near_m - off_m, swath.near_m / 8), swath.far_m + off_m
