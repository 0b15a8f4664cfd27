"""Puts an autopilot's timestamps, which count from its boot, on the pulses' clock.

There are three methods. TIMESYNC measures round trips to the autopilot, as NTP does, which bounds
the offset from both sides. PPS compares the UTC that the autopilot and the radio each have from
GPS, and is better wherever those bounds bear it out. Arrival takes the quickest message to have had
no delay. `AutopilotClock` makes the estimate, and `offset.ClockOffset` applies it to fixes.
"""

import math
from collections import Counter, deque
from statistics import median
from typing import Literal, NamedTuple

from onboard.nav.fixes import PulseClock
from onboard.nav.steady_clock import DRIFT, TOLERANCE_S, Bound, SteadyClock

_OUT_OF_STEP_S = 0.5  # messages of different kinds are stamped out of order by less
_STRAYS = 5  # this many in a row show a step; fewer are damaged or overtaken
_STRAY_SYNCS = 2
_SLACK_S = 0.02  # an autopilot stamps a TIMESYNC with when it guesses that it came
_FIRST_SYNCS = 4  # of which one is likely to have been quick
_SLOW_TRIP_S = 0.2  # a slower round trip says too little
_BOOT_S = 5.0
_BACKLOG_S = 2.0  # the first messages on a link may have waited this long in a radio
_UNSEEN_DELAY_S = 0.5  # the most that a least delay may be; more is a PPS on the wrong second
_ARDUPILOT = 3

Method = Literal["PPS", "TIMESYNC", "arrival"]


class Estimate(NamedTuple):
    """An estimate of the clocks' offset, which is the pulses' time less the autopilot's."""

    offset_s: float
    method: Method
    error_s: float = 0.0  # half the round trip, which may have been slower one way than the other
    settled: bool = True  # it is not about to improve
    pps_apart_s: float = 0.0  # PPS less the link's estimate, where they differ


class LastHeard(NamedTuple):
    """What a restarted process needs to see that the clock stepped while nobody listened."""

    boot_s: float
    arrival_s: float
    least_lag_s: float
    synced_s: float
    most: Bound
    least: Bound


class AutopilotClock:
    """Follows the autopilot's clock against this computer's monotonic clock, and against UTC.

    A lag is this computer's time less the autopilot's. A step in it, as at a reboot, starts a new
    `epoch`, in which nothing from before is used.
    """

    def __init__(self, counters: Counter[str], warnings: list[str]) -> None:
        self._counters, self._warnings = counters, warnings
        self.epoch = 0
        self._utc_follows_gps = False
        # Where a step was too small to show in the stamps: the last boot time known to be sound.
        self.sound_until_s: float | None = None
        self._forget()

    def _forget(self) -> None:
        self.least_lag_s = math.inf  # of the quickest message
        self._newest_s = self._heard_s = -math.inf
        self._began_s = math.inf
        self._strays = 0
        self.arrivals = SteadyClock()
        self._most = self._least = Bound()  # from TIMESYNC: of the lag, and of its negative
        self._quickest_trip_s = math.inf
        self._syncs = self._stray_syncs = 0
        self._synced_s = 0.0  # on the autopilot's clock
        self._utc_at_boot_s: deque[float] = deque(maxlen=15)

    @property
    def age_s(self) -> float:
        """How long this epoch's messages have been coming."""
        return self._heard_s - self._began_s

    def checkpoint(self) -> LastHeard:
        stamps_s = self._newest_s, self._heard_s, self.least_lag_s, self._synced_s
        return LastHeard(*stamps_s, self._most, self._least)

    def restore(self, heard: LastHeard) -> None:
        self._newest_s, self._heard_s, self.least_lag_s, self._synced_s = heard[:4]
        self._most, self._least = heard.most, heard.least

    def admit(self, boot_s: float, arrival_s: float) -> bool:
        """Note a message's timestamp, and say whether to believe it. A late one is believed."""
        lag_s = arrival_s - boot_s
        if math.isfinite(self.least_lag_s):
            least_s = self.least_lag_s + DRIFT * max(arrival_s - self._heard_s, 0)
            backward = boot_s < self._newest_s - _OUT_OF_STEP_S
            if backward or lag_s < least_s - _OUT_OF_STEP_S:
                self._strays += 1
                if self._strays < _STRAYS:
                    self._counters["nav_bad_stamps"] += 1
                    return False
                if backward or max(self.age_s, least_s - lag_s) > _BACKLOG_S:
                    self._step(boot_s, arrival_s, least_s - lag_s)
            else:
                lag_s = min(lag_s, least_s)
        self.least_lag_s, self._newest_s = lag_s, max(boot_s, self._newest_s)
        self._began_s, self._heard_s, self._strays = min(arrival_s, self._began_s), arrival_s, 0
        self.arrivals.observe(arrival_s, arrival_s - boot_s)
        return True

    def note_sync(self, sent_s: float, boot_s: float, arrival_s: float) -> None:
        """Note a TIMESYNC reply. The autopilot read `boot_s` between `sent_s` and `arrival_s`."""
        low_s, high_s = self._lag_between_s(arrival_s)
        if max(low_s - (arrival_s - boot_s), sent_s - boot_s - high_s) > _SLACK_S:
            self._stray_syncs += 1
            if self._stray_syncs < _STRAY_SYNCS:
                self._counters["nav_bad_stamps"] += 1
                return
            step_s = (low_s + high_s - sent_s - arrival_s) / 2 + boot_s
            if not self._strays:
                self.sound_until_s = self._synced_s
            self._step(boot_s, arrival_s, step_s)
        self._most = self._most.tightened(arrival_s, arrival_s - boot_s)
        self._least = self._least.tightened(arrival_s, boot_s - sent_s)
        self._quickest_trip_s = min(self._quickest_trip_s, arrival_s - sent_s)
        self._syncs, self._stray_syncs, self._synced_s = self._syncs + 1, 0, boot_s

    def note_firmware(self, autopilot: int) -> None:
        """Note a heartbeat's MAV_AUTOPILOT. PX4 lets its UTC run seconds out before it sets it."""
        self._utc_follows_gps = autopilot == _ARDUPILOT

    def note_utc(self, boot_s: float, utc_s: float) -> None:
        self._utc_at_boot_s.append(utc_s - boot_s)

    def estimate(self, clock: PulseClock, before: Method | None = None) -> Estimate:
        """Estimate the offset by the best method. In a close call, that used `before` is kept."""
        if self._syncs:
            low_s, high_s = self._lag_between_s(self._heard_s)
            trip_s = max(high_s - low_s, 0)
            # The bounds part by drift while replies are slow or absent.
            is_tight = trip_s < min(_SLOW_TRIP_S, self._quickest_trip_s + 2 * TOLERANCE_S)
            settled = clock.settled and is_tight and self._syncs >= _FIRST_SYNCS
            offset_s = (low_s + high_s) / 2 - clock.monotonic_s
            linked = Estimate(offset_s, "TIMESYNC", trip_s / 2, settled)
        else:
            settled = clock.settled and self.arrivals.settled
            linked = Estimate(self.arrivals.lag_s - clock.monotonic_s, "arrival", 0.0, settled)
        if clock.utc_s is None or not self._utc_at_boot_s:
            return linked
        pps_s = median(self._utc_at_boot_s) - clock.utc_s
        apart_s = pps_s - linked.offset_s
        slack_s = linked.error_s + TOLERANCE_S * (2 if before == "PPS" else 1)
        # The radio's least delay makes the link's estimate too low, and its own too high.
        unseen_s = _UNSEEN_DELAY_S if self._utc_follows_gps else 0.0
        if -max(slack_s, 0 if self._syncs else unseen_s) < apart_s < max(slack_s, unseen_s):
            return Estimate(pps_s, "PPS", 0.0, True, apart_s if apart_s > slack_s else 0.0)
        return linked._replace(pps_apart_s=apart_s)

    def _lag_between_s(self, now_s: float) -> tuple[float, float]:
        return -self._least.at(now_s), self._most.at(now_s)

    def _step(self, boot_s: float, arrival_s: float, step_s: float) -> None:
        if boot_s < min(self._newest_s, arrival_s - self._heard_s + _BOOT_S):
            self._counters["nav_reboots"] += 1
            self._warnings.append("the autopilot rebooted")
        else:
            self._counters["nav_clock_steps"] += 1
            self._warnings.append(f"the autopilot's clock stepped by {step_s:+.2f} s")
        self.epoch += 1
        self._forget()
