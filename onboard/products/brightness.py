"""The dB scale of tiles, which follows the ground slowly and never steps."""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

SPAN_DB = 45.0  # from black to white
_WHITE_OVER_GROUND_DB = 18.0
_WHITE_UNDER_PEAK_DB = 15.0  # points may burn out a little before they darken the ground
_TOLERANCE_DB = 3.0  # within this of the ideal the scale stays put
_DRIFT_DB_S = 0.3
_MOST_DRIFT_DB = 1.5  # in one tile
_GLARE_DB = 15.0  # so much too bright is not left to the drift
_SAMPLED_PIXELS = 8192


class Scale(msgspec.Struct, frozen=True, kw_only=True):
    """Where the scale stands at the end of a tile."""

    white_db: float | None = None  # None until there has been any echo
    settled: bool = False  # it has seen ground that had its whole aperture

    def after(self, power: NDArray, lit: slice, seconds: float) -> "Scale":
        """The scale at the end of the next tile, of which the rows `lit` are fully lit."""
        lit_db = _ideal_white_db(power[lit])
        if not self.settled:
            # Partly lit ground is dimmer than what follows, so it only sets a lower bound.
            bounds_db = [self.white_db, _ideal_white_db(power) if lit_db is None else lit_db]
            white_db = max((db for db in bounds_db if db is not None), default=None)
            return Scale(white_db=white_db, settled=lit_db is not None)
        if lit_db is None or self.white_db is None:
            return self
        error_db = lit_db - self.white_db
        drift_db = min(abs(error_db) - _TOLERANCE_DB, _DRIFT_DB_S * seconds, _MOST_DRIFT_DB)
        drifted_db = self.white_db + math.copysign(max(drift_db, 0), error_db)
        return Scale(white_db=max(drifted_db, lit_db - _GLARE_DB), settled=True)


def grey(power: NDArray, white_db: NDArray | float, span_db: float) -> NDArray:
    """Turn `power`, in place, into grey levels that are ready to be truncated to bytes."""
    levels_per_db = 255 / span_db
    with np.errstate(divide="ignore"):
        np.log(power, out=power)
    power *= levels_per_db * 10 / math.log(10)
    power += np.asarray(255.5 - levels_per_db * white_db, power.dtype)
    return np.clip(power, 0, 255, out=power)


def _ideal_white_db(power: NDArray) -> float | None:
    """Clutter sets it where there is any, and else the brightest point does."""
    if not power.size or not (peak := float(power.max())):
        return None
    stride = max(1, math.isqrt(power.size // _SAMPLED_PIXELS))
    sample = power[::stride, ::stride]
    sample = sample[sample > 0]  # a swath may reach beyond what was recorded
    middle = len(sample) // 2
    ground = float(np.partition(sample, middle)[middle]) if len(sample) > 16 else 0.0
    return 10 * math.log10(
        max(ground * 10 ** (_WHITE_OVER_GROUND_DB / 10), peak / 10 ** (_WHITE_UNDER_PEAK_DB / 10))
    )
