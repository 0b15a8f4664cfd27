"""Takes values from between samples."""

import numpy as np
from numpy.typing import NDArray

HALF_TAPS = 16


def delay_taps(fraction: float | NDArray) -> NDArray:
    """Weights of samples 1 − HALF_TAPS to HALF_TAPS, for the value at `fraction`."""
    apart = np.arange(1 - HALF_TAPS, HALF_TAPS + 1) - np.asarray(fraction)[..., None]
    return (np.sinc(apart) * np.cos(np.pi * apart / (2 * HALF_TAPS)) ** 2).astype(np.float32)
