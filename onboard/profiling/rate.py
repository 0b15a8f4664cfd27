"""Searches for the highest pulse rate that holds.

A recording waits where a radio would lose pulses, and the rings could hide a short flight's whole
backlog. So a pace is judged by when its last tile comes: a pipeline that falls behind ends late.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from onboard.profiling.flights import Flight
from onboard.profiling.results import Pace, Rate

SLACK = 0.1  # of a flight's length
JITTER_S = 0.05
SHORTEST_S = 0.25  # a flight that is over sooner shows nothing
SLOWEST_PACE = 0.25
_CLOSE_ENOUGH = 1.15


@dataclass(frozen=True)
class Judge:
    """Knows the same setting's flight at real time."""

    real_time: Flight
    flight_s: float
    span_s: float
    prf_hz: float
    cores: int

    @property
    def ceiling(self) -> float:
        """The pace that fills one stage's core, or all of them."""
        busiest = max(cost.cpu_percent for cost in self.real_time.stages.values())
        return 100 / max(busiest, self.real_time.total.cpu_percent / self.cores, 1e-3)

    def verdict(self, flight: Flight) -> Pace:
        # The last blocks are focused after the last pulse at any pace. They take what they took at
        # real time, unless that is more than their work explains, and so was backlog itself.
        usual = self.real_time.total
        work_s = usual.cpu_percent / 100 * min(2 * self.span_s, self.flight_s)
        finishing_s = min(usual.latency_s or 0.0, work_s)
        allowed_s = round(finishing_s + SLACK * self.flight_s / flight.pace + JITTER_S, 3)
        late_s = flight.total.latency_s or 0.0
        return Pace(
            pulse_rate_hz=round(flight.pace * self.prf_hz, 3),
            late_s=late_s,
            allowed_s=allowed_s,
            held=flight.intact and late_s <= allowed_s and flight.pace <= self.ceiling,
        )


def search(judge: Judge, fly: Callable[[float], Flight], flights: int) -> Rate:
    """Bisects between the fastest pace that has held and the slowest that has not."""
    paces = [judge.verdict(judge.real_time)]
    top = min(0.9 * judge.ceiling, judge.flight_s / SHORTEST_S)
    held, failed = (1.0, math.inf) if paces[0].held else (0.0, 1.0)
    for _ in range(flights):
        if min(top, failed) <= max(held * _CLOSE_ENOUGH, SLOWEST_PACE):
            break
        if top < failed:
            pace = top
        else:
            pace = math.sqrt(held * failed) if held else max(failed / 2, SLOWEST_PACE)
        paces.append(judge.verdict(fly(pace)))
        held, failed = (pace, failed) if paces[-1].held else (held, pace)
    highest_hz = max((each.pulse_rate_hz for each in paces if each.held), default=None)
    return Rate(highest_hz=highest_hz, paces=paces)
