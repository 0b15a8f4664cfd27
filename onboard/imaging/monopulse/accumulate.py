"""The accumulate step: every channel compressed in range."""

from collections import Counter

import msgspec
import numpy as np

from onboard.config.modes.monopulse import MonopulseConfig
from onboard.imaging.flow import Item, Turn
from onboard.imaging.frames import Frames
from onboard.imaging.monopulse.plan import range_geometry
from onboard.imaging.stripmap.receiver import Leakage, Receiver


class AccumulatorState(msgspec.Struct, frozen=True):
    leakages: list[Leakage | None]


class Accumulator:
    """From `[pulse, channel, sample]` to `[pulse, channel, range bin]`."""

    def __init__(self, config: MonopulseConfig, state: AccumulatorState | None) -> None:
        geometry = range_geometry(config)
        leakages = state.leakages if state else [None] * config.monopulse.channels
        self._receivers = [Receiver(geometry, leakage) for leakage in leakages]
        self._bins = geometry.grid.bins
        self.state = AccumulatorState([receiver.leakage for receiver in self._receivers])
        silence = np.zeros((1, config.radar.samples_per_pulse), np.complex64)
        self._receivers[0].profiles(silence, 0, Counter())  # loads the kernels

    def advance(self, turn: Turn[Frames]) -> Item | None:
        if not turn.inbox:
            return None
        header, pulses = turn.inbox[0].header, turn.inbox[0].samples
        profiles = turn.allocate((*pulses.shape[:2], self._bins), np.complex64)
        for channel, receiver in enumerate(self._receivers):
            counters = Counter() if channel else turn.counters  # a pulse counts once
            for start in range(0, len(pulses), receiver.chunk):
                part = slice(start, start + receiver.chunk), channel
                profiles[part] = receiver.profiles(pulses[part], header.first + start, counters)
        turn.inbox.popleft()
        return Item(header, profiles)
