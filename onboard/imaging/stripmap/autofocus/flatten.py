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
    (count, bins), missing = lines.shape, lines[:, lines.shape[1] // 2] == 0
    spectra = np.pad(lines, ((0, 0), (0, -bins % LANES))) if bins % LANES else lines
    tables = fft.roots(count), fft.aligned_zeros(2, count * LANES)
    fft.transform_columns(spectra, 0, spectra.shape[1], False, *tables)
    power, reach = _power(spectra), count // _BANDS + 1
    power = np.convolve(np.pad(power, reach, "wrap"), np.hanning(2 * reach + 1), "valid")
    gains = (power / (power.max() or 1) + _FLOOR) ** -0.5 / count
    spectra.view(np.float32)[:] *= gains.astype(np.float32)[:, None]
    fft.transform_columns(spectra, 0, spectra.shape[1], True, *tables)
    if spectra is not lines:
        lines[:] = spectra[:, :bins]
    lines[missing] = 0


def _power(spectra: NDArray) -> NDArray:
    """Of each row. Every lane of ranges has the same say, or the brightest would decide alone."""
    floats = spectra.view(np.float32).reshape(len(spectra), -1, 2 * LANES)
    power = np.einsum("rlc,rlc->rl", floats, floats).astype(float)
    totals = power.sum(axis=0)
    heard = np.isfinite(totals) & (totals > 0)
    return (power[:, heard] / totals[heard]).sum(axis=1)
