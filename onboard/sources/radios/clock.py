"""Clock estimation: relates a radio's sample count to pulse numbers and to this computer's time.

The sample count is the counter of a `SteadyClock`, whose lag is then the time of pulse 0. UTC comes
from packets that carry it.
"""

import math
from typing import Any

import msgspec

from onboard.config.settings import BaseConfig, RadarConfig, sample_rate_hz
from onboard.nav.fixes import PulseClock
from onboard.nav.steady_clock import SteadyClock
from onboard.sources.radios.link import Packet


class Numbering(msgspec.Struct):
    """How the sender's sample count maps to pulses. A restarted ingest carries this on."""

    origin: float | None = None  # the count at which some transmission starts
    pulse: int = 0  # the number of that pulse
    expected: int | None = None  # the count at which the next packet should start
    utc_s: float | None = None  # of pulse 0
    steady: SteadyClock = msgspec.field(default_factory=SteadyClock)

    @property
    def clock(self) -> PulseClock | None:
        """The time of pulse 0, which is known from the first samples on."""
        steady = self.steady
        if math.isinf(steady.lag_s):
            return None
        return PulseClock(
            monotonic_s=steady.lag_s,
            utc_s=self.utc_s,
            settled=steady.settled,
            since_s=steady.since_s,
            late=steady.late,
            pace=steady.pace,
        )


class ClockEstimator:
    """Keeps a `Numbering` up to date, for a radar with `period` samples to a pulse."""

    def __init__(self, config: BaseConfig, period: float) -> None:
        self.numbering = Numbering()
        self._radar = config.radar if isinstance(config, RadarConfig) else None
        self._timing = config.feed.timing
        self._source = config.source
        self._period = period
        self._sample_rate_hz = sample_rate_hz(config)
        self._first_sample_s = self._radar.first_sample_s if self._radar else 0.0

    @property
    def settled(self) -> bool:
        """Whether the samples are known to come at the pace of the clock."""
        return self.numbering.origin is not None and self.numbering.steady.settled

    def update(self, packet: Packet) -> None:
        """Refine the time of pulse 0 from the arrival of a packet, or of each of its parts."""
        observe = self.numbering.steady.observe
        if packet.parts:
            ends, arrivals_s = packet.parts
            lags_s = arrivals_s - self._time_s(ends - 1)
            for arrival_s, lag_s in zip(arrivals_s.tolist(), lags_s.tolist(), strict=True):
                observe(arrival_s, lag_s)
        else:
            observe(packet.arrival_s, self._lag_s(packet))
        if packet.utc_s is not None:
            self.numbering.utc_s = packet.utc_s - self._time_s(packet.offset)

    def is_early(self, packet: Packet) -> bool:
        """Say whether, by its number, a packet came before its samples can have been taken."""
        return self.numbering.steady.is_early(packet.arrival_s, self._lag_s(packet))

    def lateness_s(self, packet: Packet) -> float:
        """Return how much later a packet came than its number implies."""
        return self._lag_s(packet) - self.numbering.steady.lag_s

    def silence_s(self, packet: Packet) -> float:
        """Return roughly how long before a packet the last `update` came."""
        return packet.arrival_s - self.numbering.steady.opened_s

    def between_s(self, first: Packet, last: Packet) -> float:
        """Return the time from the end of one packet to the end of another, of the same count."""
        ends = [(packet.end - 1) / self._period for packet in (first, last)]
        if self._timing.frames:  # no sample is taken in a pause
            ends = [math.floor(end) for end in ends]
        return self._timing.time_s(ends[1]) - self._timing.time_s(ends[0])

    def refutes(self, packet: Packet) -> bool:
        """Say whether a packet is early, by a clock that is good enough to tell."""
        return self.settled and self.is_early(packet)

    def renumber(self, origin: float, least_pulse: int, packet: Packet) -> None:
        """Number the pulse that starts at sample `origin` of a new count.

        It gets the number that its time implies, so that a break in the count keeps its length.
        `least_pulse` is a floor which keeps numbers from repeating. Where pulses come in frames,
        a count is taken to begin with one.
        """
        numbering, pulse, timing = self.numbering, least_pulse, self._timing
        numbering.origin, numbering.pulse = origin, 0
        if clock := numbering.clock:
            if packet.utc_s is not None and clock.utc_s is not None:
                late_s = packet.utc_s - self._time_s(packet.offset) - clock.utc_s
            else:
                late_s = self._lag_s(packet) - clock.monotonic_s
            pulses, frame_s = timing.frames or (1, timing.longest_interval_s)
            pulse = max(pulse, pulses * round(late_s / frame_s))
        paired = self._radar and self._radar.sweep == "triangle"  # up slopes have even numbers
        numbering.pulse = pulse - pulse % (
            timing.frames[0] if timing.frames else 2 if paired else 1
        )
        numbering.steady = SteadyClock(since_s=self._time_s(packet.offset) - 1 / timing.prf_hz)

    def _lag_s(self, packet: Packet) -> float:
        return packet.arrival_s - self._time_s(packet.end - 1)

    def _time_s(self, offset: Any) -> Any:
        """Return when a sample was taken, or each of an array, in seconds after pulse 0."""
        radar = self._radar
        index, sample = divmod(offset - (self.numbering.origin or 0), self._period)
        time_s = self._timing.time_s(index + self.numbering.pulse) + sample / self._sample_rate_hz
        if not self._source.is_continuous:
            time_s += self._first_sample_s
        return time_s - radar.chirp_s / 2 if radar and radar.is_swept else time_s
