"""The antenna's path, built up from fixes as they come, and read at the pulses' times."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.nav import smoothing
from onboard.nav.fixes import Fixes
from onboard.nav.screening import BRIDGED, BROKEN, COLUMNS, LINK, PLACE, TIME, FixScreen
from onboard.nav.smoothing import KNOT_COLUMNS, REACH_S, VELOCITY

_CHUNK = 256  # fixes that share one choice of smoothing
_GATHER_S = 0.3  # of live fixes that are smoothed together, since each time costs their context
_CONTEXT = 48  # fixes either side of them


class Track(msgspec.Struct):
    """A knot never changes once it is made, so the path has no seams. The fields are its state."""

    screen: FixScreen = msgspec.field(default_factory=FixScreen)
    fixes: np.ndarray = msgspec.field(default_factory=lambda: np.empty((0, COLUMNS)))
    used: int = 0  # of `fixes`, those that are knots already and are kept as context
    knots: np.ndarray = msgspec.field(default_factory=lambda: np.empty((0, KNOT_COLUMNS)))
    first_s: float = math.inf  # of the first knot that there ever was

    def add(self, fixes: Fixes, counters: Counter[str]) -> None:
        if len(fixes.time_s):
            self.fixes = np.concatenate([self.fixes, self.screen.passed(fixes, counters)])

    def settle(self, lever_arm_m: Sequence[float], final: bool, counters: Counter[str]) -> None:
        """Make knots of the fixes whose neighbours have come, or, if `final`, of all."""
        if final and not len(self.fixes):
            self.fixes = self.screen.unjudged()
        if self.used == len(self.fixes):
            return
        time_s, made = self.fixes[:, TIME], [self.knots]
        ripe = len(time_s) if final else int(np.searchsorted(time_s, time_s[-1] - REACH_S))
        if not final and time_s[-1] - time_s[self.used] < REACH_S + _GATHER_S:
            return
        for begin, end in unbroken(self.fixes):
            for start in range(max(begin, self.used), min(end, ripe), _CHUNK):
                stop, low = min(start + _CHUNK, end, ripe), max(begin, start - _CONTEXT)
                around = self.fixes[low : min(end, stop + _CONTEXT)].copy()
                if (even_s := smoothing.evened_times(around)) is not None:
                    counters["nav_fixes_jittery"] += stop - start
                    around[:, TIME] = even_s
                if len(around) > 1:
                    made.append(smoothing.knots(around, lever_arm_m)[start - low : stop - low])
        knots = np.concatenate(made)
        self.knots = knots[np.diff(np.maximum.accumulate(knots[:, TIME]), prepend=-np.inf) > 0]
        self.first_s = float(self.knots[:1, TIME].min(initial=self.first_s))
        spent = max(max(ripe, self.used) - _CONTEXT, 0)
        self.fixes, self.used = self.fixes[spent:].copy(), max(ripe, self.used) - spent

    def forget(self, before_s: float) -> None:
        self.knots = self.knots[max(np.searchsorted(self.knots[:, TIME], before_s) - 2, 0) :]

    def at(self, time_s: NDArray) -> tuple[NDArray, NDArray]:
        """The place at each of some rising times, and whether it bridges a fault."""
        # np.searchsorted would copy the column of the whole flight each time.
        low = max(bisect_left(self.knots[:, TIME], time_s[0]) - 2, 0)
        knots = self.knots[low : bisect_left(self.knots[:, TIME], time_s[-1]) + 2]
        later = np.clip(np.searchsorted(knots[:, TIME], time_s), 1, len(knots) - 1)
        one, other = knots[later - 1], knots[later]
        span_s = (other[:, TIME] - one[:, TIME])[:, None]
        share = (time_s - one[:, TIME])[:, None] / span_s
        chord_m = other[:, PLACE] - one[:, PLACE]
        leaving_m, arriving_m = (span_s * end[:, VELOCITY] - chord_m for end in (one, other))
        bow_m = share * (1 - share) * ((1 - share) * leaving_m - share * arriving_m)
        return one[:, PLACE] + share * chord_m + bow_m, other[:, LINK] == BRIDGED


def unbroken(rows: NDArray) -> list[tuple[int, int]]:
    """Where each run of joined fixes or knots starts and stops."""
    breaks = np.flatnonzero(rows[1:, LINK] == BROKEN) + 1
    return list(pairwise([0, *breaks.tolist(), len(rows)]))
