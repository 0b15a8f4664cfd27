"""What all simulated sources share."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from onboard.config.feed import Feed
from onboard.errors import InputError
from onboard.sources.protocol import Batch


class Computed(ABC):
    """A `Source` of a known length, whose pulses or frames are worked out as they are read."""

    def __init__(self, feed: Feed, seconds: float) -> None:
        if not 0 < seconds < math.inf:
            raise InputError(f"a simulation needs a positive length, not {seconds:g} seconds")
        self.dtype: np.dtype = np.dtype(np.float32 if feed.domain == "real" else np.complex64)
        self._next, self._end = 0, max(1, round(seconds * feed.rate_hz))
        self.total: int | None = self._end
        self.full_scale: float | None = None
        self.warnings: list[str] = []

    def seek(self, pulse: int) -> None:
        self._next = pulse

    def read(self, out: NDArray) -> Batch | None:
        first = self._next
        if first >= self._end:
            return None
        stop = min(first + len(out), self._end)
        while self._next < stop:
            made = self._starting_at(self._next)[: stop - self._next]
            out[self._next - first :][: len(made)] = made
            self._next += len(made)
        return Batch(first, stop - first)

    def close(self) -> None:  # noqa: B027
        """Most hold nothing open."""

    @abstractmethod
    def _starting_at(self, number: int) -> NDArray:
        """This pulse or frame, and any number of those that follow it."""
