"""Puts packets in order, and decides which of their sample numbers to believe."""

import math
from collections import Counter

import numpy as np

from onboard.nav.steady_clock import TOLERANCE_S
from onboard.sources.radios.clock import ClockEstimator
from onboard.sources.radios.link import Packet

_REORDER_PACKETS = 32  # packets that may overtake one that is still waited for
_REORDER_S = 0.05
_REACH_S = 0.25  # of samples either side of the expected one, within which packets are reordered
_SILENCE_S = 0.5  # after which an old count is a new start rather than a delayed duplicate
_TRIAL_S = 0.5  # that a count which the clock does not bear out must last
_TRIAL_BYTES = 8 << 20
_UNPACED_GAP_S = 60.0  # the longest gap that is believed of a sender that outruns the clock


class Sequencer:
    """Orders packets, and tells a gap from a restart and from wild numbers.

    A packet whose number does not follow is held as a suspect. If the old count comes back, the
    suspects were wild. If theirs goes on, it is a gap when as much time has passed as it skips, and
    a restart otherwise. The packets that are given never overlap and never go back, except where
    marked `restart`.
    """

    def __init__(self, rate_hz: float, clock: ClockEstimator, counters: Counter[str]) -> None:
        self.expected: int | None = None
        self._rate_hz = rate_hz
        self._reach = rate_hz * _REACH_S
        self._clock = clock
        self._counters = counters
        self._early: dict[int, Packet] = {}
        self._early_since_s = 0.0
        self._suspects: list[Packet] = []
        self._suspect_bytes = 0
        self._heard_s = -math.inf

    def is_next(self, packet: Packet) -> bool:
        """Say whether a packet follows the last, with none held, so that it would pass at once."""
        return packet.offset == self.expected and not (self._early or self._suspects)

    def push(self, packet: Packet) -> list[Packet]:
        """Take a packet, and return those that are ready to be used."""
        longest = len(packet.samples)
        if packet.parts:  # which `is_next`
            longest = int(np.diff(packet.parts.ends, prepend=packet.offset).max())
        self._reach = max(self._reach, 2 * _REORDER_PACKETS * longest)
        if self.expected is None or packet.restart:
            self._drop_suspects()
            return self._jump(packet)
        ahead = packet.offset - self.expected
        reach_back = self._reach if packet.arrival_s - self._heard_s < _SILENCE_S else 0
        if not -reach_back <= ahead <= self._reach or (ahead > 0 and self._clock.refutes(packet)):
            return self._suspect(packet)
        self._drop_suspects()
        return self._in_order(packet)

    def overdue(self, now_s: float) -> list[Packet]:
        """Return the packets that have waited long enough, behind a gap or as suspects."""
        released = []
        if len(self._suspects) > 1 and now_s - self._suspects[0].arrival_s > _TRIAL_S:
            released = self._believe()
        return released + (self._release(0) if now_s - self._early_since_s > _REORDER_S else [])

    def finish(self) -> list[Packet]:
        """Return all that is held, but for suspects that the clock does not bear out."""
        released = self._believe() if self._suspects and self._is_borne_out() else []
        self._drop_suspects()
        return released + self._release(keep=0)

    def _in_order(self, packet: Packet) -> list[Packet]:
        assert self.expected is not None
        self._heard_s = packet.arrival_s
        if packet.end <= self.expected or packet.offset in self._early:
            self._counters["packets_out_of_place"] += 1
            return []
        if not self._early or packet.offset <= self.expected:
            self._early_since_s = packet.arrival_s
        self._early[packet.offset] = packet
        return self._release(keep=_REORDER_PACKETS)

    def _suspect(self, packet: Packet) -> list[Packet]:
        if self._suspects and not 0 < abs(packet.offset - self._suspects[-1].offset) <= self._reach:
            if len(self._suspects) > 1 and self._is_borne_out():  # one gap after another
                return self._believe() + self.push(packet)
            self._drop_suspects()
        self._suspects.append(packet)
        self._suspect_bytes += packet.samples.nbytes
        if len(self._suspects) == 1:
            return []
        assert self.expected is not None
        first = self._suspects[0]
        silence_s = first.arrival_s - self._heard_s
        skipped_s = (first.end - self.expected) / self._rate_hz
        is_proven = (
            silence_s > _SILENCE_S
            or 0 < skipped_s < silence_s + TOLERANCE_S
            or packet.arrival_s - first.arrival_s > _TRIAL_S
            or self._suspect_bytes > _TRIAL_BYTES
        )
        return self._believe() if is_proven else []

    def _is_borne_out(self) -> bool:
        """Say whether the suspects lie ahead, by no more than the time that has passed."""
        assert self.expected is not None
        return all(
            packet.offset >= self.expected and not self._clock.is_early(packet)
            for packet in self._suspects
        )

    def _believe(self) -> list[Packet]:
        """Go on from the suspects, after a gap or as a new count."""
        assert self.expected is not None
        first, *rest = sorted(self._suspects, key=lambda packet: packet.offset)
        unchecked = max(self._reach, 0 if self._clock.settled else _UNPACED_GAP_S * self._rate_hz)
        is_gap = 0 <= first.offset - self.expected <= unchecked or self._is_borne_out()
        heard_s = self._suspects[-1].arrival_s
        self._suspects, self._suspect_bytes = [], 0
        if not is_gap:  # its arrival will place the new count, so it gets the least delay of all
            arrival_s = min(
                each.arrival_s - self._clock.between_s(first, each) for each in (first, *rest)
            )
            first = first._replace(restart=True, arrival_s=arrival_s)
        released = self._jump(first)
        for packet in rest:
            released += self._in_order(packet)
        self._heard_s = heard_s
        return released

    def _drop_suspects(self) -> None:
        if self._suspects:
            self._counters["packets_out_of_place"] += len(self._suspects)
            self._suspects, self._suspect_bytes = [], 0

    def _jump(self, packet: Packet) -> list[Packet]:
        before = self._release(keep=0)
        self.expected, self._heard_s = packet.end, packet.arrival_s
        return [*before, packet]

    def _release(self, keep: int) -> list[Packet]:
        released = []
        while self._early and self.expected is not None:
            offset = min(self._early)
            if offset > self.expected and len(self._early) <= keep:
                break
            packet = self._early.pop(offset)
            if offset < self.expected:
                samples = packet.samples[self.expected - offset :]
                packet = Packet(self.expected, samples, arrival_s=packet.arrival_s)
            if len(packet.samples):
                released.append(packet)
                self.expected = packet.end
        return released
