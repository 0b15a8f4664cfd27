"""Levels the brightness of two legs, whose gain, antenna pattern and noise may differ.

Both are functions of the distance from the track alone, so they cannot hide a field that changed.
"""

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

_MOST_MISFIT_DB = 1.5  # a cell that is farther from the level has changed
_LEAST_CELLS = 32  # for a parabola
_BANDS = 6  # across the swath, each with a noise of its own
_DARKEST = 0.03  # the share of a band's cells that shows its noise


class Levelling:
    """Fitted to the `old` and `new` mean power of cells that lie `out` from the track."""

    def __init__(self, out: NDArray, old: NDArray, new: NDArray) -> None:
        gain_db, domain = 10 * np.log10(new / old), (out.min() - 1e-3, out.max() + 1e-3)
        self._gain_db = Polynomial([np.median(gain_db)], domain=domain)
        for _ in range(8):
            misfit_db = abs(gain_db - self._gain_db(out))
            kept = misfit_db <= max(_MOST_MISFIT_DB, np.median(misfit_db))
            if len(np.unique(out[kept])) >= _LEAST_CELLS:
                self._gain_db = Polynomial.fit(out[kept], gain_db[kept], 2, domain)

        new, self._bands, self._noises = new / self.gain(out), [], []
        for band in np.array_split(out.argsort(), min(_BANDS, len(out))):
            darkest = band[np.maximum(old, new)[band].argsort()[: 3 + int(_DARKEST * len(band))]]
            self._bands.append(out[band].mean())
            self._noises.append(np.median(new[darkest] - old[darkest]))

    def gain(self, out: NDArray) -> NDArray:
        """How much brighter the new leg is: the parabola in dB that most cells follow."""
        return (10 ** (self._gain_db(np.clip(out, *self._gain_db.domain)) / 10)).astype(np.float32)

    def noise(self, out: NDArray) -> NDArray:
        """How much more power the new leg has, once levelled, on ground that is dark in both."""
        return np.interp(out, self._bands, self._noises).astype(np.float32)
