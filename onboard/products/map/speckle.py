"""Lee's filter (IEEE Trans. PAMI 2, 1980), for noise that multiplies."""

import numpy as np
from numpy.typing import NDArray

_WIDTH = 5
_USUAL_QUANTILE = 0.7  # of the windows: these are taken to hold nothing but speckle


def despeckled(power: NDArray) -> NDArray:
    """Each pixel moves to its neighbours' mean, as far as speckle explains their spread."""
    known = power > 0
    if not known.any():
        return power
    wide = power.astype(np.float64)
    count = np.maximum(_box_sums(known.astype(np.float32)), 1)
    mean = _box_sums(wide) / count
    spread = _box_sums(wide * wide) / count / np.maximum(mean * mean, 1e-300) - 1
    # Measured, since the number of independent looks depends on the taper and the range.
    sample = spread[known]
    speckle = max(np.quantile(sample[:: 1 + len(sample) // 4096], _USUAL_QUANTILE), 1e-6)
    kept = 1 - speckle / np.maximum(spread, speckle)
    return ((mean + kept * (wide - mean)) * known).astype(np.float32)


def _box_sums(values: NDArray) -> NDArray:
    """Added up plainly: a running sum would carry a bright point's rounding into dark ground."""
    rows, columns = values.shape
    padded = np.pad(values, _WIDTH // 2)
    down = sum((padded[n : n + rows] for n in range(1, _WIDTH)), padded[:rows])
    return sum((down[:, n : n + columns] for n in range(1, _WIDTH)), down[:, :columns])
