"""Takes the beam's shape out of a block's Doppler spectrum.

As the beam sweeps over a patch, first one end is the brighter and then the other. That looks
just like a drift of the image, the same in every patch, and would be taken for an error.
"""

import numpy as np
from numpy.typing import NDArray

from onboard.imaging import fft
from onboard.imaging.sizes import LANES

_BANDS = 48  # over the spectrum: enough for the beam's edges
_FLOOR = 1e-3  # of the strongest band: what is weaker is raised no further


def flatten_doppler(lines: NDArray) -> None:
    """In place, and to no particular scale. Lines that were not flown stay zero."""
    count, missing = len(lines), lines[:, lines.shape[1] // 2] == 0
    roots, scratch = fft.roots(count), fft.aligned_zeros(2, count * LANES)
    strip = fft.aligned_zeros(count, LANES)

    def transform(part: NDArray, inverse: bool) -> None:
        strip[:, : part.shape[1]] = part
        fft.transform_columns(strip, 0, LANES, inverse, roots, scratch)
        part[:] = strip[:, : part.shape[1]]

    parts = [lines[:, at : at + LANES] for at in range(0, lines.shape[1], LANES)]
    power = np.zeros(count)
    for part in parts:
        transform(part, inverse=False)
        floats = part.view(np.float32)
        own = np.einsum("rc,rc->r", floats, floats, dtype=float)
        power += own / (own.sum() or 1)  # or the brightest range would decide alone
    reach = count // _BANDS + 1
    power = np.convolve(np.pad(power, reach, "wrap"), np.hanning(2 * reach + 1), "valid")
    gains = (power / (power.max() or 1) + _FLOOR) ** -0.5 / count
    lines *= gains.astype(np.float32)[:, None]
    for part in parts:
        transform(part, inverse=True)
    lines[missing] = 0
