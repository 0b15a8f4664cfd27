"""The interface to one kind of radio connection, the packets that it gives, and their faults."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import BaseConfig
from onboard.config.source import Feed
from onboard.sources.encoding import Encoding

MAX_OFFSET = 1 << 53  # floats count exactly up to here: three months at a gigasample a second
_MISMATCHES_IN_A_ROW = 50  # a network does not lose packets so evenly


class Parts(NamedTuple):
    """The datagrams that were joined into one packet. Each has at least one sample."""

    ends: NDArray[np.int64]  # in the sender's count
    arrivals_s: NDArray[np.float64]


class Packet(NamedTuple):
    """A run of consecutive samples: `samples[sample]`, or `samples[sample, channel]`."""

    offset: int  # of the first sample, in the sender's count
    samples: NDArray
    utc_s: float | None = None  # of the first sample
    restart: bool = False  # the count has nothing to do with that of earlier packets
    arrival_s: float = math.nan  # monotonic, where the link knows better than its reader
    parts: Parts | None = None  # if it has several, and then its arrival is that of the last

    @property
    def end(self) -> int:
        return self.offset + len(self.samples)

    def peeled(self) -> tuple["Packet", "Packet"]:
        """Return the first of its `parts`, and the rest."""
        assert self.parts
        (ends, arrivals_s), count = self.parts, int(self.parts.ends[0]) - self.offset
        first = Packet(self.offset, self.samples[:count], arrival_s=float(arrivals_s[0]))
        parts = Parts(ends[1:], arrivals_s[1:]) if len(ends) > 2 else None
        return first, Packet(first.end, self.samples[count:], arrival_s=self.arrival_s, parts=parts)


class BadPacket(ValueError):
    """A packet that has to be dropped. The message says why, and `counter` names its count."""

    counter = "packets_malformed"


class OversizedPacket(BadPacket):
    counter = "packets_oversized"


class Link(ABC):
    """A connection to a radio. It holds nothing until `open`, and may be reopened after `close`."""

    def __init__(self, name: str, sample_format: str, feed: Feed) -> None:
        encoding = Encoding.named(sample_format)
        assert encoding, "the config has checked the format"
        self.name = name
        self.encoding = encoding._replace(unscaled=feed.domain == "real")
        self.channels = feed.channels  # interleaved, sample by sample
        self.counters: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.state: dict[str, int] = {}  # what a restarted process needs for the same offsets

    @abstractmethod
    def open(self) -> None:
        """Connect, or release all that was taken and raise OSError."""

    @abstractmethod
    def receive(self, timeout_s: float) -> list[Packet]:
        """Return the packets that arrive within the timeout, which may be none.

        With a timeout of 0 it returns what is waiting.

        Raises BadPacket for one that is dropped, and OSError when the link has to be opened again.
        """

    @abstractmethod
    def close(self) -> None: ...

    def decoded(self, payload: memoryview) -> NDArray:
        """Convert a payload of interleaved channels into the samples of a `Packet`."""
        encoding = self.encoding
        count, spare = divmod(len(payload), self.channels * encoding.sample_bytes)
        if spare:
            raise BadPacket(
                f"{len(payload)} bytes are not whole samples of {encoding.name}"
                f"{f' on {self.channels} channels' if self.channels > 1 else ''}: does "
                "[source] match the sender's format and header?"
            )
        samples = np.empty(count * self.channels, encoding.dtype)
        encoding.convert(np.frombuffer(payload, encoding.part).reshape(-1, encoding.parts), samples)
        return samples.reshape(count, self.channels) if self.channels > 1 else samples


class SampleSizeCheck:
    """Notices packets that hold more or fewer samples than their sequence numbers count.

    A wrong `source.format` makes every packet overlap the next, or fall short of it, by the same
    amount.
    """

    def __init__(self, config: BaseConfig) -> None:
        self._format = config.source.format_for(config.feed)
        self._offset = self._held = 0  # of the packet before
        self._sizes = (0, 0)  # its samples as held, and as counted
        self._alike = 0

    def fault(self, packet: Packet) -> str | None:
        """Note a packet, and describe the mismatch once enough in a row have shown it."""
        sizes = held, counted = self._held, packet.offset - self._offset
        self._alike = self._alike + 1 if sizes == self._sizes and not packet.parts else 1
        self._offset, self._held, self._sizes = packet.offset, len(packet.samples), sizes
        if held == counted or self._alike != _MISMATCHES_IN_A_ROW:
            return None
        return (
            f"hold {held:,} samples of {self._format} each, but their sequence numbers advance by "
            f"{counted:,}: check source.format, and that the numbers count samples"
        )
