"""Tells a sample count that stood still while the radar was off from samples that were held up.

Either way, the samples after a silence are late by its length. Those that were held up then catch
up, or fall further behind. A count that paused keeps its new lag exactly.
"""

from onboard.nav.steady_clock import TOLERANCE_S
from onboard.sources.radios.clock import ClockEstimator
from onboard.sources.radios.link import Packet

PAUSE_S = 3.0  # a shorter one may be a steady delay, as when a link changes its route
_TRIAL_S = 2.0
_TRIAL_BYTES = 32 << 20


class PauseWatch:
    """Holds late packets that follow a silence, and marks a `restart` if their lag is steady."""

    def __init__(self, clock: ClockEstimator) -> None:
        self._clock = clock
        self._held: list[Packet] = []
        self._held_bytes = 0

    def is_calm(self, packet: Packet) -> bool:
        """Say whether none is held and no silence came before a packet, which would thus pass."""
        return not self._held and self._clock.silence_s(packet) < PAUSE_S

    def push(self, packet: Packet) -> list[Packet]:
        """Take a packet in its order, and return those that are ready to be used."""
        clock = self._clock
        if packet.restart or packet.utc_s is not None or not clock.settled:
            return [*self.finish(), packet]
        if clock.lateness_s(packet) < PAUSE_S:  # any that are held have caught up
            return [*self._release(), packet]
        if released := self.overdue(packet.arrival_s):
            return [*released, packet]
        if self.is_calm(packet):
            return [packet]
        self._held.append(packet)
        self._held_bytes += packet.samples.nbytes
        return self.finish() if self._held_bytes > _TRIAL_BYTES else []

    def overdue(self, now_s: float) -> list[Packet]:
        """Return the packets that are held, if their trial is over."""
        return self.finish() if self._held and now_s - self._held[0].arrival_s > _TRIAL_S else []

    def finish(self) -> list[Packet]:
        """Judge the packets that are held by the quickest of each half, and return them."""
        held = self._release()
        if half := len(held) // 2:
            late_s = [self._clock.lateness_s(packet) for packet in held]
            share = (held[-1].arrival_s - held[0].arrival_s) / _TRIAL_S
            if abs(min(late_s[:half]) - min(late_s[half:])) < TOLERANCE_S * share:
                # Its arrival will place the count, so it gets the least delay of all.
                arrival_s = held[0].arrival_s - late_s[0] + min(late_s)
                held[0] = held[0]._replace(restart=True, arrival_s=arrival_s)
        return held

    def _release(self) -> list[Packet]:
        held, self._held, self._held_bytes = self._held, [], 0
        return held
