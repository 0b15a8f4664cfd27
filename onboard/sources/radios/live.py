"""Joins a link and the framer into a `Radio`, which reconnects and reports when samples stop."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import msgspec
from numpy.typing import NDArray

from onboard.config.settings import BaseConfig, RadarConfig
from onboard.errors import InputError
from onboard.nav.fixes import NavFeed, PulseClock
from onboard.sources.protocol import Batch, Radio
from onboard.sources.radios.clock import Numbering
from onboard.sources.radios.framer import Framer
from onboard.sources.radios.gnuradio import GnuRadioLink
from onboard.sources.radios.link import BadPacket, Link, Packet, SampleSizeCheck
from onboard.sources.radios.soapy import SoapyLink
from onboard.sources.radios.udp import UdpLink

NO_SAMPLES, BEHIND = "no_samples", "behind"  # the conditions
BEHIND_S, CAUGHT_UP_S = 5.0, 1.0  # that samples have waited to be read
READ_S = 0.24  # the longest that a read waits
QUIET_S = 2.0  # a longer silence is an outage
RETRY_S = 0.5
WRONG_PACE = 0.005  # of the pulse rate: far more than crystals differ by, or than jitter feigns
GRACE_S = 0.1  # after a stop, for a driver or ZeroMQ to hand over what it has
DRAIN_S = 5.0  # after a stop, of reading that gets no nearer to it

_LINKS: dict[str, Callable[..., Link]] = {
    "gnuradio": GnuRadioLink,
    "soapy": SoapyLink,
    "udp": UdpLink,
}


class LiveRadio:
    """A `Radio` on any `Link`. A link that fails is reopened in a thread, so `read` never hangs."""

    def __init__(self, config: BaseConfig, link: Link) -> None:
        self.dtype = link.encoding.dtype
        self.nav: NavFeed | None = None
        self.total: int | None = None
        self.full_scale = link.encoding.full_scale
        self.warnings = link.warnings
        self.conditions: dict[str, str] = {}
        self.counters = link.counters
        self.clock: PulseClock | None = None
        self._link = link
        self._framer = Framer(config, self.counters, self.warnings)
        self._timing = config.feed.timing
        self._rate_hz = config.feed.rate_hz
        self._unit, self._rate_keys = config.feed.unit, "the [scan] table"
        if isinstance(config, RadarConfig):
            self._rate_keys = "radar.prf_hz, radar.sample_rate_hz and radar.samples_per_pulse"
        self._quiet_s = QUIET_S + self._timing.longest_interval_s
        self._size_check = SampleSizeCheck(config)
        self._heard_s = 0.0
        self._timed_s = 0.0  # when a packet last had a stamp, or none was waiting
        self._reported: set[str] = set()  # kinds of trouble, so that each is told once
        self._is_successor = False
        self._opener: ThreadPoolExecutor | None = None  # an SDR takes seconds to open
        self._opening: Future[None] | None = None
        self._stopped_s = math.inf
        self._was_silent = False  # at the stop
        self._stalled_s = 0.0  # of reading since the stop, after it last made progress
        self._is_drained = False
        self._owes_gap = False  # pulses were given up, and `read` has yet to skip them

    def checkpoint(self) -> bytes:
        return msgspec.msgpack.encode((self._framer.numbering, self._link.state))

    def restore(self, checkpoint: bytes) -> None:
        if checkpoint:
            saved = msgspec.msgpack.decode(checkpoint, type=tuple[Numbering, dict[str, int]])
            numbering, self._link.state = saved
            self._framer.restore(numbering)
            self.clock, self._is_successor = numbering.clock, True

    def seek(self, pulse: int) -> None:
        self._framer.next_pulse = pulse
        self._framer.pulses.clear()
        if self._opener:
            return
        self._opener = ThreadPoolExecutor(1)
        try:
            self._link.open()
        except OSError as error:
            if not self._is_successor:
                raise InputError(f"cannot open {self._link.name}: {error}") from None
            self._reopen(error)
        self._heard_s = time.monotonic()

    def stop(self) -> None:
        if math.isinf(self._stopped_s):
            self._stopped_s, self._was_silent = time.monotonic(), NO_SAMPLES in self.conditions

    def read(self, out: NDArray) -> Batch | None:
        pulses, deadline_s = self._framer.pulses, time.monotonic() + READ_S
        while len(pulses) < len(out) and (left_s := deadline_s - time.monotonic()) > 0:
            if self._is_drained:
                break
            if math.isinf(self._stopped_s):
                self._listen(left_s)
            else:
                self._drain(left_s)
        self.clock = self._framer.numbering.clock
        self._check_pace()
        if self._is_drained and not pulses:
            owes_gap, self._owes_gap = self._owes_gap, False
            return Batch(self._framer.next_pulse, 0) if owes_gap else None
        first, count = pulses[0][0] if pulses else self._framer.next_pulse, 0
        while pulses and pulses[0][0] == first + count and count < len(out):
            out[count] = pulses.popleft()[1].T.reshape(out.shape[1:])
            count += 1
        return Batch(first, count)

    def close(self) -> None:
        if self._opener:
            self._opener.shutdown()
            self._opener = self._opening = None
            self._link.close()

    def _drain(self, timeout_s: float) -> None:
        """Take in what waits after a stop, until none is left that came before it."""
        began_s, framer = time.monotonic(), self._framer
        since_s, before = began_s - self._stopped_s, framer.next_pulse
        packets = self._listen(min(max(GRACE_S - since_s, 0), timeout_s))
        if not packets:
            self._is_drained, gains = packets is not None and since_s > GRACE_S, False
        elif math.isfinite(arrival_s := packets[-1].arrival_s):
            self._is_drained, gains = arrival_s > self._stopped_s + GRACE_S, True
        else:  # with no stamps, only the count says what came before the stop
            due = self._due_pulse()
            gains = due is not None and before < framer.next_pulse <= due
            self._is_drained = due is not None and framer.next_pulse >= due and since_s > DRAIN_S
        self._stalled_s = 0.0 if gains else self._stalled_s + time.monotonic() - began_s
        if self._is_drained:
            framer.finish()
            self.conditions.pop(BEHIND, None)
        elif self._stalled_s > DRAIN_S:
            self._give_up()

    def _due_pulse(self) -> int | None:
        """Return the number that the pulses had reached at the stop, if the clock can tell."""
        clock = self._framer.numbering.clock
        if self._was_silent or not (clock and clock.settled):
            return None
        return math.floor(self._timing.pulse_at(self._stopped_s - clock.monotonic_s))

    def _give_up(self) -> None:
        """End a drain that gets nowhere. The pulses that were due before the stop are lost."""
        self._framer.finish()
        self._is_drained, due = True, self._due_pulse()
        self._owes_gap = due is not None and due > self._framer.next_pulse
        self._framer.next_pulse = max(self._framer.next_pulse, due or 0)
        fate = "are neither imaged nor counted" if due is None else "count as lost"
        self.warnings.append(
            f"packets from {self._link.name} kept coming after the stop, and reading them got "
            f"nowhere for {DRAIN_S:g} s: any pulses that still waited {fate}"
        )

    def _listen(self, timeout_s: float) -> list[Packet] | None:
        """Pass what arrives within the timeout to the framer, and deal with any fault.

        Returns those packets, or None if one was dropped as bad.
        """
        packets: list[Packet] | None
        try:
            if self._opening and not self._opening.done():
                time.sleep(min(timeout_s, 0.01))
                packets = []
            else:
                if opening := self._opening:
                    self._opening = None
                    opening.result()
                packets = self._link.receive(timeout_s)
        except BadPacket as error:
            self.counters[error.counter] += 1
            self._report(error.counter, f"dropping packets from {self._link.name}: {error}")
            packets = None
        except OSError as error:
            self._reopen(error)
            return []
        now_s = time.monotonic()
        for packet in packets or []:
            self._framer.push(packet, now_s)
            if fault := self._size_check.fault(packet):
                self._report("sample size", f"packets from {self._link.name} {fault}")
        if packets is not None:
            self._note_wait(now_s - packets[-1].arrival_s if packets else 0.0)
            if not packets or math.isfinite(packets[-1].arrival_s):
                self._timed_s = now_s
            elif now_s - self._timed_s > CAUGHT_UP_S:  # the pace may be this reader's own
                self._framer.numbering.steady.forget_pace()
        if packets:
            self._heard_s = now_s
            self.conditions.pop(NO_SAMPLES, None)
            return packets
        if packets is not None:
            self._framer.idle(now_s)
        if now_s - self._heard_s > self._quiet_s:
            self._note_outage(f"no samples from {self._link.name}: waiting for them")
        return packets

    def _reopen(self, cause: OSError) -> None:
        def again() -> None:
            self._link.close()
            time.sleep(RETRY_S)
            self._link.open()

        assert self._opener, "seek comes before read"
        self._note_outage(f"lost {self._link.name} ({cause}): reconnecting")
        self._opening = self._opener.submit(again)

    def _note_wait(self, waited_s: float) -> None:
        """Follow how long samples wait to be read. That is NaN on a link with no stamps."""
        if waited_s > BEHIND_S:
            self.conditions[BEHIND] = (
                f"over {waited_s // BEHIND_S * BEHIND_S:g} s behind the radio: the computer is "
                "overloaded, and pulses may be lost"
            )
        elif waited_s < CAUGHT_UP_S:
            self.conditions.pop(BEHIND, None)

    def _check_pace(self) -> None:
        pace = self.clock.pace if self.clock else None
        if pace and abs(pace - 1) > WRONG_PACE:
            self._report(
                "pace",
                f"{self._unit}s arrive steadily at {pace * self._rate_hz:.5g} a second, and the "
                f"config gives {self._rate_hz:.5g}: check {self._rate_keys}"
                + (", and that the sender keeps up" if pace < 1 else ""),
            )

    def _note_outage(self, text: str) -> None:
        if NO_SAMPLES not in self.conditions:
            self.counters["radio_outages"] += 1
            self.conditions[NO_SAMPLES] = text

    def _report(self, kind: str, text: str) -> None:
        if kind not in self._reported:
            self._reported.add(kind)
            self.warnings.append(text)


def open_radio(config: BaseConfig) -> Radio:
    """Make the radio that `[source]` names. Nothing is connected until the first `seek`."""
    return LiveRadio(config, _LINKS[config.source.kind](config))
