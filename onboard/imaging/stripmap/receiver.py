"""Raw pulses in, clean range profiles out: compression with the cleaning that the config asks."""

from collections import Counter
from functools import partial

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.imaging.stripmap.cleaning import Blanker, remove_leakage
from onboard.imaging.stripmap.compress import compressors_for
from onboard.imaging.stripmap.geometry import Geometry

_LEAST_MEMORY = 128  # pulses


class Leakage(msgspec.Struct):
    """What has been the same in the pulses so far, for each kind of pulse."""

    seen: list[int]
    means: np.ndarray  # [kind, frequency]


class Receiver:
    """`leakage` changes as pulses pass. A successor that is given it carries on alike."""

    def __init__(self, geometry: Geometry, leakage: Leakage | None = None) -> None:
        radar, grid = geometry.config.radar, geometry.grid
        self._compressors = compressors = compressors_for(geometry)
        self.chunk = compressors[0].chunk
        self._blanker = Blanker(compressors[0].band_weights) if radar.remove_interference else None
        self._interleaved = np.zeros((self.chunk, grid.bins), np.complex64)

        # Ground abreast of the antenna is the same in a few pulses too: a long memory spares it.
        aperture = geometry.aperture_m / geometry.speed_m_s * radar.prf_hz
        self._memory = max(round(aperture / len(compressors)), _LEAST_MEMORY)
        shape = (len(compressors), grid.inverse_length)
        self.leakage: Leakage | None = None
        if radar.remove_leakage:
            self.leakage = Leakage([0] * len(compressors), np.zeros(shape, np.complex64))
            if leakage and leakage.means.shape == shape:
                self.leakage.seen[:], self.leakage.means[:] = leakage.seen, leakage.means

    def profiles(
        self, pulses: NDArray, first: int, counters: Counter[str], first_sample: int = 0
    ) -> NDArray:
        """Up to `chunk` pulses from number `first`, as [pulse, range bin] until the next call."""

        def compressed(kind: int, part: NDArray) -> NDArray:
            clean = partial(self._clean, kind, counters)
            return self._compressors[kind].compress(part, clean, first_sample)

        kinds = len(self._compressors)
        if kinds == 1:
            return compressed(0, pulses)
        profiles = self._interleaved[: len(pulses)]
        for row in range(min(kinds, len(pulses))):
            profiles[row::kinds] = compressed((first + row) % kinds, pulses[row::kinds])
        return profiles

    def _clean(self, kind: int, counters: Counter[str], spectra: NDArray) -> None:
        """Leakage goes first: it may be loud enough to hide an interferer."""
        if leakage := self.leakage:
            mean, seen = leakage.means[kind], leakage.seen[kind]
            leakage.seen[kind] = remove_leakage(spectra, mean, seen, self._memory)
        if self._blanker and (blanked := self._blanker.blank(spectra)):
            counters["pulses_with_interference"] += blanked
