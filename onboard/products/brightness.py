"""Power as shades of grey."""

import math

import numpy as np
from numpy.typing import NDArray

_SAMPLED_PIXELS = 16384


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
