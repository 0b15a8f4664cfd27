"""Picks the echoes out of a stream's channels, and cuts them into pulses of equal length."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.config.recording import Recording
from onboard.config.settings import Config
from onboard.errors import InputError
from onboard.sources.protocol import Batch
from onboard.sources.recordings.stream import Stream


class Echoes(NamedTuple):
    """One channel of a stream, or two real ones as I and Q."""

    stream: Stream
    channels: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.complex64) if len(self.channels) == 2 else self.stream.encoding.dtype

    def read(self, start: int, out: NDArray) -> None:
        targets = (out.real, out.imag) if len(self.channels) == 2 else (out,)
        for channel, target in zip(self.channels, targets, strict=True):
            self.stream.read(start, channel, target)


def choose_echoes(stream: Stream, table: Recording) -> Echoes:
    for key, number in (("channel", table.channel), ("sync_channel", table.sync_channel)):
        if number is not None and number >= stream.channels:
            raise InputError(
                f"recording.{key} = {number}, but channels count from 0 and {stream.path} has "
                f"{stream.channels}"
            )
    if table.channel is not None:
        return Echoes(stream, (table.channel,))
    free = [number for number in range(stream.channels) if number != table.sync_channel]
    if not free:
        raise InputError(f"{stream.path} has no channel for echoes besides recording.sync_channel")
    if len(free) == 2 and stream.may_be_iq and not stream.encoding.is_complex:
        return Echoes(stream, tuple(free))
    if len(free) > 1:
        stream.warnings.append(
            f"{stream.path} has {stream.channels} channels: using channel {free[0]}; "
            "recording.channel picks another"
        )
    return Echoes(stream, (free[0],))


class Pulses:
    """A `Source` for a recording in which one pulse follows another."""

    def __init__(self, echoes: Echoes, config: Config) -> None:
        self._echoes = echoes
        self._stream = stream = echoes.stream
        self._skip = config.recording.skip_samples
        self._samples = config.radar.samples_per_pulse
        self._next = 0
        self._count, spare = divmod(stream.length - self._skip, self._samples)
        if self._count < 1:
            skipped = f" after recording.skip_samples = {self._skip}" if self._skip else ""
            raise InputError(
                f"{stream.path} holds {stream.length} samples: not one pulse of "
                f"radar.samples_per_pulse = {self._samples}{skipped}"
            )
        self.dtype = echoes.dtype
        self.total: int | None = self._count
        self.full_scale = stream.encoding.full_scale
        self.warnings = stream.warnings
        if spare:
            self.warnings.append(
                f"{stream.path} ends {spare} samples into a pulse: it is cut short (truncated), or "
                f"radar.samples_per_pulse is wrong; using its {self._count} whole pulses"
            )

    def seek(self, pulse: int) -> None:
        self._next = pulse

    def read(self, out: NDArray) -> Batch | None:
        if self._next >= self._count:
            return None
        start, stop = self._stream.unbroken(self._skip + self._next * self._samples)
        # The last pulse is always given, so that a gap at the end is counted too.
        first = min((start - self._skip) // self._samples, self._count - 1)
        end = -((self._skip - stop) // self._samples)
        self._next = min(end, first + len(out), self._count)
        count = self._next - first
        self._echoes.read(self._skip + first * self._samples, out[:count].reshape(-1))
        return Batch(first, count)

    def close(self) -> None:
        self._stream.close()
