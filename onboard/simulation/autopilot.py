"""The navigation of a simulated flight."""

import math
from collections import Counter

import numpy as np

from onboard.coordinates.leg import Origin
from onboard.errors import InputError
from onboard.nav.clock import PulseClock
from onboard.nav.fixes import Fixes
from onboard.simulation.flight import Flight

MAX_HOURS = 4  # the fixes are held all at once
_RATE_HZ = 50
_MARGIN_S = 0.5  # so that the first and last pulses lie well between fixes


class Autopilot:
    """A `NavFeed` that gives the whole flight at once, as a log does."""

    live = False

    def __init__(self, flight: Flight, seconds: float, origin: Origin | None) -> None:
        if seconds > MAX_HOURS * 3600:
            raise InputError(
                f"a simulated flight with navigation lasts at most {MAX_HOURS} hours, not "
                f"{seconds:g} seconds"
            )
        self.origin = origin
        self.counters: Counter[str] = Counter()
        self.warnings: list[str] = []
        self._flight = flight
        self._left = range(
            -round(_MARGIN_S * _RATE_HZ), math.ceil((seconds + _MARGIN_S) * _RATE_HZ)
        )

    def take(self, clock: PulseClock | None) -> Fixes:
        numbers, self._left = self._left, range(0)
        return self._flight.fixes(np.arange(numbers.start, numbers.stop) / _RATE_HZ)

    def checkpoint(self) -> bytes:
        return b""

    def restore(self, checkpoint: bytes) -> None:
        """The config alone settles every fix."""

    def close(self) -> None:
        """Nothing is held open."""
