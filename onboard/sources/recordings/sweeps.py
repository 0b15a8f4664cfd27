"""Cuts a continuous recording into sweeps at the edges of its sync channel."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.sources.delay import HALF_TAPS, delay_taps
from onboard.sources.protocol import Batch
from onboard.sources.recordings.pulses import Echoes
from onboard.sources.recordings.sync import Sync


class Sweeps:
    """A `Source`. Sweep 0 starts at the first edge."""

    def __init__(self, echoes: Echoes, sync: Sync, config: Config) -> None:
        self._echoes = echoes
        self._sync = sync
        self._skip = config.recording.skip_samples
        self._lead = config.radar.first_sample_s * config.radar.sample_rate_hz
        self.dtype = echoes.dtype
        self.total: int | None = None  # known only after a pass over the whole file
        self.full_scale = echoes.stream.encoding.full_scale
        self.warnings = echoes.stream.warnings
        self.seek(0)

    def seek(self, pulse: int) -> None:
        self._sweeps = (sweep for sweep in self._sync.sweeps(self._skip) if sweep[0] >= pulse)
        self._coming = next(self._sweeps, None)

    def read(self, out: NDArray) -> Batch | None:
        first, count = self._coming[0] if self._coming else 0, 0
        while self._coming and self._coming[0] == first + count and count < len(out):
            start = self._coming[1] + self._lead
            if round(start) + out.shape[1] > self._echoes.stream.length:
                break
            self._cut(start, out[count])
            self._coming = next(self._sweeps, None)
            count += 1
        return Batch(first, count) if count else None

    def close(self) -> None:
        self._echoes.stream.close()

    def _cut(self, start: float, out: NDArray) -> None:
        """Interpolate, since rounding `start` would jitter the phase of far echoes."""
        whole = math.floor(start)
        first = whole - HALF_TAPS + 1
        samples = np.zeros(len(out) + 2 * HALF_TAPS - 1, self.dtype)
        inside = samples[max(0, -first) : self._echoes.stream.length - first]
        self._echoes.read(max(0, first), inside)
        out[:] = np.correlate(samples, delay_taps(start - whole), "valid")
