"""The dB scale of tiles, which follows the ground slowly and never steps."""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

SPAN_DB = 40.0  # from black to white
# White as (dB over the ground, dB under the brightest point), whichever is higher.
_IDEAL_DB = 20.0, 15.0
_LOWEST_DB = 8.0, 30.0  # glare beyond this is not left to the drift
_TOLERANCE_DB = 3.0  # within this of the ideal the scale stays put
_DRIFT_DB_S = 0.3
_MOST_DRIFT_DB = 1.5  # in one tile
# A leg fades in, so the brightest ground of its first tile is the best guess at what follows.
_FADING_IN_QUANTILE = 0.98
_SAMPLED_PIXELS, _FEW_PIXELS = 16384, 16


class Scale(msgspec.Struct, frozen=True, kw_only=True):
    """Where the scale stands at the end of a tile."""

    white_db: float | None = None  # None until there has been any echo
    settled: bool = False  # it has seen ground that had its whole aperture

    def after(self, power: NDArray, lit: slice, seconds: float) -> "Scale":
        """The scale at the end of the next tile, of which the rows `lit` are fully lit."""
        peak = float(power.max())
        if not peak:
            return self
        is_lit = bool(power[lit].any())
        share = _FADING_IN_QUANTILE if self.white_db is None and not is_lit else 0.5
        ground = _quantile(power[lit] if is_lit else power, share)
        ideal_db = _white_db(ground, peak, *_IDEAL_DB)
        if self.white_db is None or (is_lit and not self.settled):
            return Scale(white_db=ideal_db, settled=is_lit)
        if not self.settled:
            return Scale(white_db=max(self.white_db, ideal_db))
        error_db = ideal_db - self.white_db if is_lit else 0.0
        drift_db = min(abs(error_db) - _TOLERANCE_DB, _DRIFT_DB_S * seconds, _MOST_DRIFT_DB)
        drifted_db = self.white_db + math.copysign(max(drift_db, 0), error_db)
        return Scale(white_db=max(drifted_db, _white_db(ground, peak, *_LOWEST_DB)), settled=True)


def grey(power: NDArray, white_db: NDArray | float, span_db: float) -> NDArray:
    """Turn `power`, in place, into grey levels that are ready to be truncated to bytes."""
    levels_per_db = 255 / span_db
    with np.errstate(divide="ignore"):
        np.log(power, out=power)
    power *= levels_per_db * 10 / math.log(10)
    power += np.asarray(255.5 - levels_per_db * white_db, power.dtype)
    return np.clip(power, 0, 255, out=power)


def sample_of_echoes(power: NDArray) -> NDArray:
    """Some thousands of pixels from all over, without the zeros of gaps and unrecorded range."""
    stride = max(1, math.isqrt(power.size // _SAMPLED_PIXELS))
    sample = power[::stride, ::stride]
    return sample[sample > 0]


def _quantile(power: NDArray, share: float) -> float:
    """The power that this share of the ground stays under, or zero for a few points on black."""
    sample = sample_of_echoes(power)
    rank = int(len(sample) * share)
    return float(np.partition(sample, rank)[rank]) if len(sample) > _FEW_PIXELS else 0.0


def _white_db(ground: float, peak: float, over_ground_db: float, under_peak_db: float) -> float:
    white = max(ground * 10 ** (over_ground_db / 10), peak / 10 ** (under_peak_db / 10))
    return 10 * math.log10(white)
