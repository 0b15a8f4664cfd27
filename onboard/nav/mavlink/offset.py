"""Applies the estimate of the autopilot's clock to fixes, and says when their times are in doubt.

A changing offset is an error of speed, so the offset only creeps after the estimate. An estimate
that leaves it behind shows that earlier fixes were mistimed. That is reported, and mended at once.
"""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from onboard.nav.fixes import PulseClock, TimeDoubt
from onboard.nav.mavlink.clock import AutopilotClock, Estimate, Method
from onboard.nav.steady_clock import DRIFT, TOLERANCE_S, Lateness

_METHOD_PATIENCE_S = 1.5  # for the best method to answer, before a fallback is used
_PATIENCE_S = 3.0  # for the estimate to settle, which is less than pulses wait for their fixes
_SLEW, _SETTLE_S = 1.5 * DRIFT, 5.0
_FAST_SLEW = 0.05  # which the screening of fixes takes for a change of speed
_STEP_S = 0.25  # more is mended by a step, which ends the leg
_AGREED_S = TOLERANCE_S / 5


class ClockOffset:
    """Adds the clocks' offset to the times of fixes, and appends to `doubts` if it is unsure."""

    def __init__(
        self, boot_clock: AutopilotClock, counters: Counter[str], warnings: list[str]
    ) -> None:
        self._boot_clock, self._counters, self._warnings = boot_clock, counters, warnings
        self.doubts: list[TimeDoubt] = []
        self.offset_s: float | None = None  # the pulses' time less the autopilot's
        self._method: Method | None = None
        self._told: set[str] = set()  # the kinds of trouble that go on, and have been reported
        self._pending: TimeDoubt | None = None  # for the first fixes of the next epoch
        self.restart()
        self._pauses = False

    def restart(self) -> None:
        """Begin a new epoch of the autopilot's clock."""
        sound_s, self._boot_clock.sound_until_s = self._boot_clock.sound_until_s, None
        if sound_s is not None and self.offset_s is not None:
            self._pending = TimeDoubt(sound_s + self.offset_s, stepped=True)
        self.offset_s = None
        self._until_s: float | None = None  # the autopilot's time that `offset_s` holds for
        self._began_s = -math.inf  # on the pulses' clock, of this epoch
        self._waited_from_s = math.inf  # on the autopilot's
        self._agreed_zero_s = math.nan  # the time of pulse 0, when the offset was last right
        self._is_mending = False
        self._pauses = True  # so that no `take` mixes the fixes of two epochs

    def pulse_times_s(self, boot_s: NDArray, clock: PulseClock) -> NDArray | None:
        """Return `boot_s` [fix] on the pulses' clock, or None while they had better wait."""
        estimate = self._boot_clock.estimate(clock, self._method)
        if self._must_wait(estimate, clock, float(boot_s[-1])):
            return None
        self._note_method(estimate, clock)
        if self.offset_s is None:
            self.offset_s = estimate.offset_s
        if self._until_s is None:
            self._until_s = float(boot_s[0])
            self._began_s, self._agreed_zero_s = self._until_s + self.offset_s, clock.monotonic_s
        if self._pending:
            self.doubts.append(self._pending)
            self._pending = None
        last_s = self._until_s + self.offset_s
        self._watch_delays(estimate, clock, last_s)
        if estimate.settled:
            self._check(estimate, clock, last_s)
        since_s, wanted_s = np.maximum(boot_s - self._until_s, 0), estimate.offset_s - self.offset_s
        if self._is_mending:
            self.doubts.append(TimeDoubt(last_s))
            moved_s = np.clip(wanted_s, -_FAST_SLEW * since_s, _FAST_SLEW * since_s)
        else:
            eased_s = wanted_s * -np.expm1(-since_s / _SETTLE_S)
            moved_s = np.clip(eased_s, -_SLEW * since_s, _SLEW * since_s)
        offsets_s = self.offset_s + moved_s
        self.offset_s, self._until_s = float(offsets_s[-1]), float(boot_s[-1])
        return boot_s + offsets_s

    def _must_wait(self, estimate: Estimate, clock: PulseClock, newest_s: float) -> bool:
        pauses, self._pauses = self._pauses, False
        if pauses or math.isinf(estimate.offset_s):
            return True
        if _is_fallback(estimate, clock) and self._boot_clock.age_s < _METHOD_PATIENCE_S:
            return True
        self._waited_from_s = math.inf if estimate.settled else min(self._waited_from_s, newest_s)
        return not estimate.settled and newest_s - self._waited_from_s < _PATIENCE_S

    def _note_method(self, estimate: Estimate, clock: PulseClock) -> None:
        method, apart_s = estimate.method, estimate.pps_apart_s
        if method == "PPS" and apart_s and self._begins("radio's delay", True):
            self._warnings.append(
                f"PPS and the autopilot's link differ by {apart_s:.2f} s: PPS is used, and the "
                "difference is taken for a delay of the radio's samples"
            )
        if _is_fallback(estimate, clock) and method != self._method:
            self._warnings.append(
                "the autopilot does not answer TIMESYNC, so its fixes are late by the link's "
                "least delay: state that in platform.nav_offset_s"
                if method == "arrival"
                else "the autopilot gives no UTC that agrees with the radio's"
                f"{f' (it is {apart_s:+.2f} s out)' if apart_s else ''}, so TIMESYNC is used"
            )
        self._method = method

    def _watch_delays(self, estimate: Estimate, clock: PulseClock, last_s: float) -> None:
        """Report delays that leave the time uncertain, and doubt the fixes while they do."""
        assert self.offset_s is not None
        if self._begins("unsettled", not estimate.settled):
            cause = (
                "the autopilot's link is slow or uneven"
                if clock.settled
                else "samples come faster than radar.prf_hz allows, as when a backlog drains"
            )
            self._warnings.append(
                f"from {max(last_s, 0):.0f} s the pulses cannot be timed, and their ground is "
                f"doubtful: {cause}"
            )
        if not estimate.settled:
            self.doubts.append(TimeDoubt(last_s))
        samples = None if estimate.method == "PPS" else clock.late
        self._watch_lateness("samples", samples, 0.0)
        fixes = self._boot_clock.arrivals.late if estimate.method == "arrival" else None
        self._watch_lateness("the autopilot's messages", fixes, self.offset_s)

    def _watch_lateness(self, what: str, late: Lateness | None, offset_s: float) -> None:
        if self._begins(what, bool(late and late.lasting)):
            self._warnings.append(
                f"{what} stay late. If their count skipped or runs slow, the ground is misplaced: "
                "see doubtful_s"
            )
        if late and late.doubtful:
            self.doubts.append(TimeDoubt(late.since_s + offset_s))

    def _check(self, estimate: Estimate, clock: PulseClock, last_s: float) -> None:
        """Compare the offset with the estimate, and begin or end the mending of it."""
        assert self.offset_s is not None
        error_s = estimate.offset_s - self.offset_s
        if abs(error_s) < _AGREED_S:
            self._is_mending, self._agreed_zero_s = False, clock.monotonic_s
        if abs(error_s) <= TOLERANCE_S + estimate.error_s:
            return
        by_radio = abs(clock.monotonic_s - self._agreed_zero_s) > abs(error_s) / 2
        since_s = min(clock.since_s if by_radio else self._began_s, last_s)
        # If the autopilot's stamps leapt, the screening has taken that for a jump, and must forget.
        steps = abs(error_s) > _STEP_S or not (by_radio or self._is_mending)
        if steps or not self._is_mending:
            self._counters["nav_clock_steps"] += 1
            self.doubts.append(TimeDoubt(since_s, stepped=steps))
            cause = (
                "samples had waited in a backlog, their count leapt, or radar.prf_hz is not exact"
                if by_radio
                else "the autopilot's link had been slow, or its clock leapt"
            )
            self._warnings.append(
                f"the pulses from {max(since_s, 0):.0f} to {max(last_s, 0):.0f} s were timed up "
                f"to {abs(error_s):.2f} s wrong, so their ground may be misplaced: {cause}"
            )
        self._is_mending = not steps
        if steps:
            self.offset_s = estimate.offset_s

    def _begins(self, kind: str, is_true: bool) -> bool:
        """Note whether a kind of trouble goes on, and say whether it has just begun."""
        begins = is_true and kind not in self._told
        self._told = self._told | {kind} if is_true else self._told - {kind}
        return begins


def _is_fallback(estimate: Estimate, clock: PulseClock) -> bool:
    return estimate.method != ("TIMESYNC" if clock.utc_s is None else "PPS")
