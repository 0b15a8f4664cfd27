"""Receives samples in numbered UDP datagrams from a capture board."""

import socket
import struct
from collections import deque
from itertools import pairwise
from urllib.parse import urlsplit

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.settings import BaseConfig, RadarConfig
from onboard.nav.arrivals import Datagrams, StampedReceiver
from onboard.sources.mmwave.layout import WORD, Layout
from onboard.sources.radios.link import MAX_OFFSET, BadPacket, Link, Packet, Parts

MAGIC = b"OBD1"
RECEIVE_BUFFER_BYTES = 32 << 20
_FLOOD_BYTES_S = 200e6  # a gigabit link's datagrams, as the kernel counts them
_HEADER = struct.Struct("<4sQ")
_DCA1000_HEADER_BYTES = 10  # a count of packets in 4 bytes, then of earlier bytes in 6
_DCA1000_COUNT_MASK = (1 << 48) - 1


class UdpLink(Link):
    """A `Link` for datagrams with onboard's own header, or with that of TI's DCA1000.

    The own header is `MAGIC` and then the count of earlier samples, as a little-endian uint64.
    Datagrams that are read together and follow one another are decoded as one packet.
    """

    def __init__(self, config: BaseConfig) -> None:
        self._source = source = config.source
        super().__init__(source.endpoint, source.format_for(config.feed), config.feed)
        self._socket: socket.socket | None = None
        self._parsed: deque[Packet | BadPacket] = deque()
        self._is_dca1000 = source.header == "dca1000"
        self._header_bytes = _DCA1000_HEADER_BYTES if self._is_dca1000 else _HEADER.size
        if self._is_dca1000:
            assert isinstance(config, RadarConfig), "the config has checked the feed"
            samples = config.dca1000.samples if self.encoding.is_complex else "real"
            table = replace(config.dca1000, samples=samples, reordered=False)  # only files are
            self._layout = Layout(table, config.feed.samples)
            self.encoding = self._layout.encoding

    def open(self) -> None:
        place = urlsplit(self._source.endpoint)
        found = socket.getaddrinfo(place.hostname, place.port, type=socket.SOCK_DGRAM)
        family, kind, _, _, address = min(found)  # IPv4 where there is a choice
        self._socket = socket.socket(family, kind)
        try:
            self._receiver = StampedReceiver(self._socket, RECEIVE_BUFFER_BYTES, _FLOOD_BYTES_S)
            self._socket.bind(address)
        except OSError:
            self.close()
            raise

    def receive(self, timeout_s: float) -> list[Packet]:
        parsed, packets = self._parsed, list[Packet]()
        if not parsed:
            parsed += self.parse(self._receiver.receive(timeout_s))
        while parsed and (isinstance(parsed[0], Packet) or not packets):
            if isinstance(packet := parsed.popleft(), BadPacket):
                raise packet
            packets.append(packet)
        return packets

    def parse(self, datagrams: Datagrams) -> list[Packet | BadPacket]:
        """Return a batch's packets in order, with a fault in the place of each bad datagram."""
        slots, sizes, arrivals_s, _ = datagrams
        if not len(sizes):
            return []
        ends, follows = (self._dca1000_ends if self._is_dca1000 else self._own_ends)(datagrams)
        decode, head = self._dca1000 if self._is_dca1000 else self._own, self._header_bytes
        stored, row_bytes = slots.reshape(-1).data, slots.shape[1]
        parsed: list[Packet | BadPacket] = []
        for start, stop in pairwise([0, *(np.flatnonzero(~follows) + 1).tolist(), len(sizes)]):
            rows = range(start * row_bytes, stop * row_bytes, row_bytes)
            payloads = zip(rows, sizes[start:stop].tolist(), strict=True)
            first_header = stored[rows[0] : rows[0] + min(head, sizes[start])]
            joined = b"".join([first_header, *(stored[at + head : at + n] for at, n in payloads)])
            try:
                offset, samples = decode(memoryview(joined))
            except BadPacket as fault:
                parsed.append(fault.with_traceback(None))
            else:
                parsed.append(_packet(offset, samples, ends[start:stop], arrivals_s[start:stop]))
        return parsed

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def _own_ends(self, datagrams: Datagrams) -> tuple[NDArray, NDArray]:
        """Return the count at each datagram's end, and whether the next may be joined to it."""
        magic, offsets = datagrams.slots[:, :4].view("S4"), datagrams.slots[:, 4:12].view("<i8")
        sample_bytes, offsets = self.channels * self.encoding.sample_bytes, offsets[:, 0]
        counts, spare = np.divmod(datagrams.sizes - _HEADER.size, sample_bytes)
        is_sound = (magic[:, 0] == MAGIC) & (offsets >= 0) & (offsets < MAX_OFFSET)
        ends = offsets + counts
        return ends, _follows(offsets, ends, is_sound & (counts > 0) & (spare == 0))

    def _dca1000_ends(self, datagrams: Datagrams) -> tuple[NDArray, NDArray]:
        """Like `_own_ends`. The board counts bytes, and the ends count the wanted samples."""
        starts = datagrams.slots[:, 4:12].view("<i8")[:, 0] & _DCA1000_COUNT_MASK
        ends = starts + datagrams.sizes - _DCA1000_HEADER_BYTES
        group_bytes = self._layout.group_words * WORD.itemsize
        is_sound = (ends > starts) & (starts % group_bytes == 0) & (ends % group_bytes == 0)
        return self._layout.samples_before(ends // WORD.itemsize), _follows(starts, ends, is_sound)

    def _own(self, datagram: memoryview) -> tuple[int, NDArray]:
        if len(datagram) < _HEADER.size or datagram[: len(MAGIC)] != MAGIC:
            raise BadPacket(f"a datagram lacks the {MAGIC.decode()} header; see source.header")
        _, offset = _HEADER.unpack_from(datagram)
        if offset >= MAX_OFFSET:
            raise BadPacket("a sequence number is over 2^53; it should be little-endian")
        return offset, self.decoded(datagram[_HEADER.size :])

    def _dca1000(self, datagram: memoryview) -> tuple[int, NDArray]:
        earlier_bytes = int.from_bytes(datagram[4:_DCA1000_HEADER_BYTES], "little")
        payload = datagram[_DCA1000_HEADER_BYTES:]
        group_bytes = self._layout.group_words * WORD.itemsize
        if not payload or len(payload) % group_bytes or earlier_bytes % group_bytes:
            raise BadPacket(
                "a datagram does not hold whole samples of every lane; see source.header and "
                "dca1000.lanes"
            )
        # A datagram with none of the wanted samples still shows that the board is alive.
        return self._layout.picked(np.frombuffer(payload, WORD), earlier_bytes // WORD.itemsize)


def _follows(starts: NDArray, ends: NDArray, is_sound: NDArray) -> NDArray[np.bool_]:
    return is_sound[:-1] & is_sound[1:] & (ends[:-1] == starts[1:])


def _packet(offset: int, samples: NDArray, ends: NDArray, arrivals_s: NDArray) -> Packet:
    """Return the packet of some joined datagrams, whose parts are those that hold samples."""
    if len(ends) > 1 and len(samples):
        has_samples = ends > np.append(offset, ends[:-1])
        ends, arrivals_s = ends[has_samples], arrivals_s[has_samples]
    parts = Parts(ends, arrivals_s) if len(ends) > 1 and len(samples) else None
    return Packet(offset, samples, arrival_s=float(arrivals_s[-1]), parts=parts)
