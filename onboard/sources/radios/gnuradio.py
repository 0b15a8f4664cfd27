"""Samples from a ZMQ PUSH Sink or ZMQ PUB Sink of GNU Radio."""

import math
from itertools import pairwise

import zmq
from numpy.typing import NDArray

from onboard.config.modes import AnyConfig, sample_rate_hz
from onboard.sources.radios.link import Link, OversizedPacket, Packet
from onboard.sources.radios.tags import parse_tagged

MAX_MESSAGE_BYTES = 8 << 20
QUEUED_MESSAGES = 1000  # GNU Radio's are 32 KiB at most, unless its buffers are enlarged


class GnuRadioLink(Link):
    def __init__(self, config: AnyConfig) -> None:
        self._source = source = config.source
        feed = config.feed
        super().__init__(f"GNU Radio at {source.endpoint}", source.format_for(feed), feed)
        self._rate_hz = sample_rate_hz(config)
        self._context: zmq.Context | None = None
        self._counted = 0  # samples since connecting, which stands in for the tag header

    def open(self) -> None:
        source, self._counted = self._source, 0
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(
            zmq.SUB if source.socket == "sub" else zmq.PULL
        )
        socket.rcvhwm = QUEUED_MESSAGES
        socket.maxmsgsize = 4 * MAX_MESSAGE_BYTES  # beyond which ZeroMQ hangs up unread
        socket.ipv6 = "[" in source.endpoint
        # A sender that loses power says no goodbye.
        socket.tcp_keepalive = socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
        self._hangups = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        if source.socket == "sub":
            socket.subscribe(source.topic)
        try:
            socket.connect(source.endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise OSError(f"source.address: {error}") from None

    def receive(self, timeout_s: float) -> list[Packet]:
        if not self._socket.poll(math.ceil(timeout_s * 1000)):
            if self._hangups.poll(0):
                raise ConnectionError("it hung up")
            return []
        message = self._socket.recv_multipart(copy=False)[-1].buffer  # after any topic key
        if len(message) > MAX_MESSAGE_BYTES:
            self._counted += len(message) // (self.channels * self.encoding.sample_bytes)
            raise OversizedPacket(f"a message is over {MAX_MESSAGE_BYTES >> 20} MiB")
        if not self._source.tags:
            packet = Packet(self._counted, self.decoded(message), restart=not self._counted)
            self._counted = packet.end
            return [packet]
        offset, times_ns, payload = parse_tagged(message)
        if self._source.is_continuous:
            return self._timed(offset, self.decoded(payload), times_ns)
        return [Packet(offset, self.decoded(payload))]

    def close(self) -> None:
        if self._context:
            self._context.destroy(linger=0)
            self._context = None

    def _timed(self, offset: int, samples: NDArray, times_ns: dict[int, int]) -> list[Packet]:
        """The sink's count passes over what an SDR dropped, but the next rx_time tag shows it."""
        state, end = self.state, offset + len(samples)
        if offset < state.get("last", 0):  # a new flowgraph
            state.clear()
        state["last"] = offset
        cuts = sorted({offset, end, *(at for at in times_ns if offset < at < end)})
        packets = []
        for start, stop in pairwise(cuts):
            utc_s, restart = None, False
            if (time_ns := times_ns.get(start)) is not None:
                restart = self._note_time(start, time_ns)
                utc_s = time_ns / 1e9 if self._source.pps else None
            piece = samples[start - offset : stop - offset]
            packets.append(Packet(start + state.get("dropped", 0), piece, utc_s, restart))
        return packets

    def _note_time(self, offset: int, time_ns: int) -> bool:
        """True if the radio's clock was set, which leaves unknown what was dropped."""
        state = self.state
        elapsed_s = (time_ns - state.get("time_ns", time_ns)) / 1e9
        dropped = round(elapsed_s * self._rate_hz) - (offset - state.get("timed", offset))
        state.update(time_ns=time_ns, timed=offset)
        if not 0 <= dropped < 3600 * self._rate_hz:
            return dropped != -1  # which is only rounding
        if dropped:
            state["dropped"] = state.get("dropped", 0) + dropped
            self.counters["radio_overflows"] += 1
        return False
