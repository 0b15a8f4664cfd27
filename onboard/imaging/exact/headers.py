"""The header of what travels from accumulate to focus."""

import msgspec
import numpy as np

from onboard.coordinates.leg import Leg


class Looks(msgspec.Struct, frozen=True, kw_only=True):
    """`samples[look, range bin]`: range profiles, each times the track that it stands for."""

    leg: Leg
    places_m: np.ndarray  # [look, (along, right, up)] of the antenna, from the leg's start
    # Moving during an FMCW sweep looks like range: as if the envelope were taken this far on.
    drifts_m: np.ndarray  # [look, (along, right, up)]
    doubtful: bool = False
    closes: bool = False  # the last of its leg

    @property
    def off_m(self) -> float:
        """The farthest that the antenna is from the leg."""
        return float(np.hypot(*self.places_m[:, 1:].T).max())
