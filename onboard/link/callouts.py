"""Chooses the sentences that a pilot is told about a run, and when.

Ground stations show or speak a STATUSTEXT, while many do not show named values. A text can be lost
on the way, so what is still wrong is said again.
"""

import math
from typing import Literal, NamedTuple

import msgspec

from onboard.pipeline.watching.health import Health, last_message
from onboard.products.folder import RunFolder
from onboard.products.relief.cells import Obstacle
from onboard.products.relief.tile import Obstacles

REMINDER_S = 30.0
PROGRESS_S = 60.0
LOSS_WINDOW_S = 10.0
NOTABLE_LOSS = 0.01  # of the pulses in one window
OBSTACLE_S = 5.0  # between two obstacles
_FRESH_S = 5.0  # of flight; from an older place, distance and bearing would mislead
_SAME_PLACE_M = 20.0
_POINTS = "N", "NE", "E", "SE", "S", "SW", "W", "NW"


class Callout(NamedTuple):
    """A sentence, with the ending of its MAV_SEVERITY name."""

    severity: Literal["ERROR", "WARNING", "NOTICE", "INFO"]
    text: str


def latest_obstacles(folder: RunFolder) -> Obstacles | None:
    """The last list of obstacles that a run has logged, if its mode makes any."""
    try:
        return msgspec.convert(last_message(folder, "obstacles"), Obstacles)
    except msgspec.ValidationError:
        return None


class Callouts:
    """Follows one run's health, and gives one sentence at a time, the most pressing first."""

    def __init__(self) -> None:
        self._state = ""
        self._entry = 0  # the number of the last one of the log that was dealt with
        self._earlier: int | None = None  # and of the last one that was there at the first look
        self._said_s: dict[str, float] = {}  # when each condition that holds last was, by name
        self._unrecovered: set[str] = set()  # conditions that were said, and their ends not yet
        self._window: tuple[float, Health] | None = None  # how the window of losses began
        self._state_s = self._loss_s = -math.inf  # when each was last said
        self._obstacle: tuple[float, Obstacle] | None = None  # the last that was said, and when
        self._places: list[complex] = []  # the antenna's last two, as east + i north

    def next(self, health: Health, now_s: float, seen: Obstacles | None = None) -> Callout | None:
        """Return what to say now, if anything. `now_s` is on a steady clock."""
        if self._earlier is None:
            self._earlier = max((entry.number for entry in health.log), default=0)
        self._said_s = {name: s for name, s in self._said_s.items() if name in health.conditions}
        return (
            self._new_state(health, now_s)
            or self._new_condition(health, now_s)
            or self._news(health, self._earlier)
            or self._reminder(health, now_s)
            or self._nearest_obstacle(health, now_s, seen)
            or self._loss(health, now_s)
            or self._progress(health, now_s)
        )

    def _new_state(self, health: Health, now_s: float) -> Callout | None:
        if health.state == self._state:
            return None
        self._state, self._state_s = health.state, now_s
        if health.conditions and not health.is_over:
            return None  # they say more, and "live" would mislead
        if not health.is_well:
            return Callout("ERROR", ": ".join(filter(None, [health.state, health.error])))
        if health.is_over and health.pulses_in:
            return Callout("INFO", f"{health.state}, {_totals(health)}")
        return Callout("INFO", health.state)

    def _new_condition(self, health: Health, now_s: float) -> Callout | None:
        for name, text in health.conditions.items():
            if name not in self._said_s:
                self._said_s[name] = now_s
                self._unrecovered.add(name)
                return Callout("ERROR", text)
        return None

    def _news(self, health: Health, earlier: int) -> Callout | None:
        """Give the next entry of the log that is true, and has not been said as a condition."""
        for entry in health.log:
            if entry.number <= self._entry:
                continue
            self._entry = entry.number
            if entry.condition is None:
                return Callout("WARNING", entry.text)
            if entry.number <= earlier or entry.condition in health.conditions:
                continue
            if entry.kind == "recovery":
                self._unrecovered.discard(entry.condition)
                return Callout("NOTICE", entry.text)
            if entry.condition not in self._unrecovered:  # it came and went between two looks
                return Callout("WARNING", entry.text)
        return None

    def _reminder(self, health: Health, now_s: float) -> Callout | None:
        for name, said_s in self._said_s.items():
            if now_s - said_s >= REMINDER_S:
                self._said_s[name] = now_s
                return Callout("ERROR", health.conditions[name])
        return None

    def _nearest_obstacle(
        self, health: Health, now_s: float, seen: Obstacles | None
    ) -> Callout | None:
        """Name the nearest obstacle that is not behind, when it is new or has changed."""
        if not seen or health.state != "live" or health.flight_s - seen.flight_s > _FRESH_S:
            return None
        here = complex(*seen.position_m[:2])
        if not self._places or here != self._places[-1]:
            self._places = [*self._places[-1:], here]
        moved = here - self._places[0]
        ways = ((it, complex(it.east_m, it.north_m) - here) for it in seen.obstacles)
        ahead = next(((it, way) for it, way in ways if (way * moved.conjugate()).real >= 0), None)
        if not ahead:
            return None
        top, way = ahead
        if self._obstacle:
            said_s, said = self._obstacle
            if now_s - said_s < (REMINDER_S if _is_like(top, said) else OBSTACLE_S):
                return None
        self._obstacle = now_s, top
        point = _POINTS[round(math.atan2(way.real, way.imag) / math.tau * 8) % 8]
        return Callout(
            "WARNING", f"obstacle {top.height_in_words()} high, {abs(way):.0f} m {point}"
        )

    def _loss(self, health: Health, now_s: float) -> Callout | None:
        began_s, before = self._window = self._window or (now_s, health)
        if now_s - began_s < LOSS_WINDOW_S or now_s - self._loss_s < REMINDER_S:
            return None
        self._window = now_s, health
        pulses = health.pulses_in - before.pulses_in
        share = (health.pulses_lost - before.pulses_lost) / max(pulses, 1)
        if share < NOTABLE_LOSS:
            return None
        self._loss_s = now_s
        return Callout("WARNING", f"{share:.0%} of pulses lost in the last {now_s - began_s:.0f} s")

    def _progress(self, health: Health, now_s: float) -> Callout | None:
        if now_s - self._state_s < PROGRESS_S or health.is_over or health.conditions:
            return None
        self._state_s = now_s
        if health.state == "silent":
            return Callout("ERROR", health.state)
        return Callout("INFO", f"{health.state}, {_totals(health)}")


def _is_like(one: Obstacle, other: Obstacle) -> bool:
    """Say whether two obstacles are so alike that naming both would tell a pilot nothing."""
    apart_m = math.hypot(one.east_m - other.east_m, one.north_m - other.north_m)
    is_as_high = math.isclose(one.height_m, other.height_m, rel_tol=0.2)
    return apart_m < _SAME_PLACE_M and is_as_high and one.at_least == other.at_least


def _totals(health: Health) -> str:
    minutes, seconds = divmod(int(health.flight_s), 60)
    return f"{minutes}:{seconds:02} flown, {health.lost_percent:.1f}% lost"
