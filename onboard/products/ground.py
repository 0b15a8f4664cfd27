"""Where slant ranges meet level ground."""

import numpy as np
from numpy.typing import NDArray

from onboard.imaging.stripmap.headers import Piece


def ground_range_m(range_m: NDArray, height_m: float | NDArray) -> NDArray:
    """Distance from the track. Ranges too short to reach the ground are put under it."""
    return np.sqrt(np.maximum((range_m - height_m) * (range_m + height_m), 0))


def swath_m(piece: Piece, bins: int) -> tuple[float, float]:
    """The ground range of the near edge of the first bin and the far edge of the last."""
    edges_m = piece.first_range_m + np.array([-0.5, bins - 0.5]) * piece.range_step_m
    near_m, far_m = ground_range_m(np.maximum(edges_m, 0), piece.leg.height_m)
    return float(near_m), float(max(far_m, near_m + piece.range_step_m))
