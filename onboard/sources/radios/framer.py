"""Framing: turns packets of samples, as a network delivers them, into numbered pulses.

Packets are first put in order. A range gate then cuts each pulse's receive window out of the
stream.
"""

import math
from collections import Counter, deque

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import BaseConfig, RadarConfig, sample_rate_hz
from onboard.dsp.spectra import HALF_TAPS, delay_taps
from onboard.errors import InputError
from onboard.sources.radios.clock import ClockEstimator, Numbering
from onboard.sources.radios.link import Packet
from onboard.sources.radios.pauses import PauseWatch
from onboard.sources.radios.sequencer import Sequencer
from onboard.sources.radios.slips import SlipWatch
from onboard.sources.radios.start import find_start, samples_needed

MAX_SEARCHED_PERIOD = 1 << 21  # samples

_ON_SAMPLE = 1e-4  # of a sample: nearer than this, interpolation would change nothing


class RangeGate:
    """Cuts the receive window of each pulse period out of an ordered stream of packets.

    Window k is the `length` samples from `start + k * period` on. Neither `start` nor `period` need
    be whole, in which case the window is interpolated.
    """

    def __init__(self, start: float, period: float, length: int) -> None:
        self._period = period
        self._length = length
        whole = period.is_integer() and abs(start - round(start)) < _ON_SAMPLE
        self._start = round(start) if whole else start
        self._lead = 0 if whole else HALF_TAPS - 1
        self._span = length if whole else length + 2 * HALF_TAPS - 1
        self._pieces: list[NDArray] = []  # from the beginning of the next window to `_end`
        self._end: int | None = None
        self._next = 0

    def first_from(self, offset: int) -> int:
        """Return the index of the first window that needs no sample before `offset`."""
        index = math.floor((offset + self._lead - self._start) / self._period)
        return index + (self._begin(index) < offset)

    def push(self, packet: Packet) -> list[tuple[int, NDArray]]:
        """Return the windows that this packet completes, each with its index."""
        if packet.offset != self._end:
            self._pieces, self._next = [], self.first_from(packet.offset)
        self._end = end = packet.end
        begin = self._begin(self._next)
        if end > begin:
            self._pieces.append(packet.samples[max(0, begin - packet.offset) :])
        if end < begin + self._span:
            return []
        run = np.concatenate(self._pieces) if len(self._pieces) > 1 else self._pieces[0]
        windows = []
        while begin + self._span <= end:
            samples = run[len(run) - (end - begin) :][: self._span]
            windows.append((self._next, self._resampled(samples) if self._lead else samples))
            self._next += 1
            begin = self._begin(self._next)
        self._pieces = [run[len(run) - (end - begin) :]] if end > begin else []
        return windows

    def push_patched(self, packet: Packet) -> list[tuple[int, NDArray]]:
        """Like `push`, but a window that a gap cuts into is kept, with NaN for what is missing.

        This is for a scanner's frames, which follow one another with no samples between them.
        """
        windows = []
        if (end := self._end) is not None and end < packet.offset:
            closed = min(self._begin(self.first_from(end)), packet.offset)
            opened = max(self._begin(self.first_from(packet.offset + 1) - 1), closed)
            for start, stop in ((end, closed), (opened, packet.offset)):
                shape = (stop - start, *packet.samples.shape[1:])
                windows += self.push(Packet(start, np.full(shape, np.nan, packet.samples.dtype)))
        return windows + self.push(packet)

    def _begin(self, index: int) -> int:
        return math.floor(self._start + index * self._period) - self._lead

    def _resampled(self, samples: NDArray) -> NDArray:
        """Interpolate a window, since rounding its start would jitter each echo's range."""
        taps = delay_taps((self._start + self._next * self._period) % 1)
        return np.apply_along_axis(np.correlate, 0, samples, taps, "valid")


class Framer:
    """Takes packets in any order, and queues whole pulses in `pulses` as (number, samples).

    Pulse 0 is the first whole one. Later numbers follow time, so a lost pulse leaves its number
    unused.
    """

    def __init__(self, config: BaseConfig, counters: Counter[str], warnings: list[str]) -> None:
        self.pulses: deque[tuple[int, NDArray]] = deque()  # the reader takes from the left
        self.next_pulse = 0
        self._radar = radar = config.radar if isinstance(config, RadarConfig) else None
        self._feed = feed = config.feed
        self._sample_rate_hz = sample_rate_hz(config)
        self._first_sample_s = radar.first_sample_s if radar else 0.0
        self._source = config.source
        self._counters = counters
        self._warnings = warnings
        self._period = float(feed.samples)
        if config.source.is_continuous:
            period = self._sample_rate_hz / feed.rate_hz
            self._period = float(round(period)) if abs(period - round(period)) < 1e-7 else period
        if config.source.find_start and self._period > MAX_SEARCHED_PERIOD:
            raise InputError(
                f"source.find_start searches at most {MAX_SEARCHED_PERIOD} samples to a pulse "
                f"period, and there are {self._period:.0f}: raise radar.prf_hz"
            )
        self._clock = ClockEstimator(config, self._period)
        self._sequencer = Sequencer(self._period * feed.rate_hz, self._clock, counters)
        self._pauses = PauseWatch(self._clock)
        self._gate: RangeGate | None = None
        self._slips: SlipWatch | None = None
        self._searched: list[Packet] = []
        self._search_failed = False

    @property
    def numbering(self) -> Numbering:
        self._clock.numbering.expected = self._sequencer.expected
        return self._clock.numbering

    def restore(self, numbering: Numbering) -> None:
        self._clock.numbering = numbering
        self._sequencer.expected = numbering.expected
        self._gate = None if numbering.origin is None else self._gate_at(numbering.origin)

    def push(self, packet: Packet, now_s: float) -> None:
        """Take a packet that was read at the monotonic time `now_s`.

        One that has parts is taken whole only where nothing is in doubt, and else part by part.
        """
        while packet.parts and not (
            self._gate and self._sequencer.is_next(packet) and self._pauses.is_calm(packet)
        ):
            first, packet = packet.peeled()
            self.push(first, now_s)
        if len(packet.samples):
            if math.isnan(packet.arrival_s):
                packet = packet._replace(arrival_s=now_s)
            self._take_ordered(self._sequencer.push(packet))

    def idle(self, now_s: float) -> None:
        """Stop waiting for overdue packets. Call this when none has come for a while."""
        self._take_ordered(self._sequencer.overdue(now_s))
        for packet in self._pauses.overdue(now_s):
            self._take(packet)

    def finish(self) -> None:
        """Use the packets that are still held, since no more will come."""
        self._take_ordered(self._sequencer.finish())
        for packet in self._pauses.finish():
            self._take(packet)

    def _take_ordered(self, packets: list[Packet]) -> None:
        for ordered in packets:
            for packet in self._pauses.push(ordered):
                self._take(packet)

    def _take(self, packet: Packet) -> None:
        if self._gate and packet.restart:
            self._gate = self._clock.numbering.origin = None
            self._counters["radio_restarts"] += 1
            self._warnings.append(
                "the radio's sample count started anew or had paused: pulses are placed by the "
                "clock, and the image may smear for one aperture"
            )
        if self._gate and self._slips and (lost := self._slips.lost_samples(packet)):
            self._lock_again(lost)
        if self._gate is None:
            if not (found := self._find_origin(packet)):
                return
            origin, packet = found
            self._gate = self._gate_at(origin)
            least_pulse = self.next_pulse - self._gate.first_from(packet.offset)
            self._clock.renumber(origin, least_pulse, packet)
        self._clock.update(packet)
        push = self._gate.push_patched if self._feed.unit == "frame" else self._gate.push
        for index, samples in push(packet):
            if (pulse := index + self._clock.numbering.pulse) >= self.next_pulse:
                self.pulses.append((pulse, samples))
                self.next_pulse = pulse + 1

    def _lock_again(self, lost: float) -> None:
        """Go on after `lost` samples, and perhaps whole periods more, vanished unreported."""
        numbering = self._clock.numbering
        assert self._radar and numbering.origin is not None
        self._counters["radio_slips"] += 1
        mark = "sweep's edge" if self._radar.is_swept else "direct pulse"
        self._warnings.append(
            f"samples were lost unreported, as the {mark} shows: pulses are in step again, but "
            "those of the last second or so were not, and the image may smear for one aperture"
        )
        self.next_pulse += 1  # the one that they fell in
        if self._source.find_start:
            self._gate = numbering.origin = None
        else:
            numbering.origin -= lost
            self._gate = self._gate_at(numbering.origin)

    def _find_origin(self, packet: Packet) -> tuple[float, Packet] | None:
        """Return the count at which some pulse starts, and the samples searched, as one packet.

        Returns None while the search needs more samples, or finds nothing.
        """
        if not (self._source.find_start and self._radar):
            return 0.0, packet
        if packet.restart or (self._searched and self._searched[-1].end != packet.offset):
            self._searched.clear()
        self._searched.append(packet)
        first = self._searched[0]
        needed = samples_needed(self._period)
        if packet.end - first.offset < needed:
            return None
        samples = np.concatenate([each.samples for each in self._searched])
        self._searched.clear()
        start = find_start(
            samples[:needed, 0] if samples.ndim > 1 else samples[:needed], self._radar, self._period
        )
        if start is None and not self._search_failed:
            self._warnings.append(
                "cannot find where pulses start, and will keep looking: is the transmitter on, "
                "and is radar.prf_hz exact?"
            )
        self._search_failed = start is None
        if start is None:
            return None
        return first.offset + start, first._replace(samples=samples, arrival_s=packet.arrival_s)

    def _gate_at(self, origin: float) -> RangeGate:
        """Return the gate for pulses that start at `origin`, and begin to watch that they do."""
        if self._radar:
            periods = RangeGate(origin, self._period, math.floor(self._period))
            self._slips = SlipWatch(self._radar, self._period, periods)
        wait = self._first_sample_s * self._sample_rate_hz if self._source.is_continuous else 0
        return RangeGate(origin + wait, self._period, self._feed.samples)
