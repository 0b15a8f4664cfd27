"""What the simulated sources of pulses share."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.sources.protocol import Batch


class ComputedPulses(ABC):
    """A flight of a known length, whose pulses are worked out as fast as they are read."""

    def __init__(self, seconds: float, prf_hz: float) -> None:
        if not 0 < seconds < math.inf:
            raise InputError(f"a simulated flight needs a positive length, not {seconds:g} seconds")
        self.dtype: np.dtype = np.dtype(np.complex64)
        self._next, self._end = 0, max(1, round(seconds * prf_hz))
        self.total: int | None = self._end
        self.full_scale: float | None = None

    def seek(self, pulse: int) -> None:
        self._next = pulse
        self._starting_at(pulse)  # so that the first read waits for neither kernels nor scene

    def read(self, out: NDArray) -> Batch | None:
        first = self._next
        if first >= self._end:
            return None
        stop = min(first + len(out), self._end)
        while self._next < stop:
            pulses = self._starting_at(self._next)[: stop - self._next]
            out[self._next - first :][: len(pulses)] = pulses
            self._next += len(pulses)
        return Batch(first, stop - first)

    @abstractmethod
    def _starting_at(self, pulse: int) -> NDArray:
        """This pulse, and any number of those that follow it."""
