"""The MAVLink connection to an autopilot, over UDP or a serial line.

Both kinds of port raise OSError when they break, and a read waits for `timeout_s` at most. It gives
each run of bytes that has come, with the monotonic time of its arrival.
"""

import errno
import select
import socket
import termios
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from onboard.config.platform import Address
from onboard.errors import InputError
from onboard.nav.arrivals import StampedReceiver
from onboard.nav.autopilot import dialect, library
from onboard.nav.mavlink import decoder as ids
from onboard.nav.mavlink.rates import RateRequests

QUEUED_MESSAGES = 8192  # about a minute's
_SLOW_BAUD = 115_200
_SYNC_S, _HEARTBEAT_S, _REOPEN_S = 0.2, 1.0, 0.5
_READ_S = 0.1
_BUFFER_BYTES = 1 << 20
_FLOOD_BYTES_S = 1e6  # a thousand messages a second


class UdpPort:
    """A UDP socket. pymavlink's would let two runs share a port and take each other's messages."""

    def __init__(self, address: Address) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._peer: Any = None
        self._last_sender: Any = None
        try:
            self._receiver = StampedReceiver(self._socket, _BUFFER_BYTES, _FLOOD_BYTES_S)
            if address.kind == "udpin":
                self._socket.bind((address.place, address.number))
            else:
                self._socket.connect((address.place, address.number))
                self._peer = self._socket.getpeername()
        except OSError:
            self._socket.close()
            raise

    def read(self, timeout_s: float) -> Iterator[tuple[bytes, float]]:
        with suppress(ConnectionRefusedError):  # nobody is there yet
            datagrams = self._receiver.receive(timeout_s)
            for index, arrival_s in enumerate(datagrams.arrivals_s.tolist()):
                self._last_sender = datagrams.sender(index)
                yield datagrams.payload(index), arrival_s

    def answer_last_sender(self) -> None:
        self._peer = self._last_sender

    def write(self, data: bytes) -> None:
        if self._peer:
            with suppress(BlockingIOError, ConnectionRefusedError):
                self._socket.sendto(data, socket.MSG_DONTWAIT, self._peer)

    def close(self) -> None:
        self._socket.close()


class SerialPort:
    """A serial line that is opened exclusively."""

    def __init__(self, address: Address) -> None:
        serial = library("serial")
        try:
            self._line = serial.Serial(
                address.place, address.number, timeout=0, write_timeout=0.1, exclusive=True
            )
        except (ValueError, termios.error) as error:  # settings that the driver refuses
            raise OSError(str(error)) from None

    def read(self, timeout_s: float) -> Iterator[tuple[bytes, float]]:
        if select.select([self._line], [], [], timeout_s)[0]:  # read at once: they bear no stamp
            yield bytes(self._line.read(4096)), time.monotonic()

    def answer_last_sender(self) -> None:
        """Do nothing, since a wire has only one other end."""

    def write(self, data: bytes) -> None:
        self._line.write(data)

    def close(self) -> None:
        self._line.close()


class Link:
    """Exchanges messages with the first autopilot that it hears, and reopens a broken port.

    It sends heartbeats, TIMESYNC and requests for message rates. It runs on a thread of its own, so
    that arrivals are timed well. `heard` gathers (monotonic time of arrival, message).
    """

    def __init__(self, address: Address) -> None:
        self._address, self._mavlink = address, dialect()
        self.heard: deque[tuple[float, Any]] = deque(maxlen=QUEUED_MESSAGES)
        self.fault = ""  # why the port is closed, while it is
        self._autopilot: tuple[int, int] | None = None
        self._asked_ns: deque[int] = deque(maxlen=16)
        self._rates = RateRequests(address.kind == "serial" and address.number < _SLOW_BAUD)
        self._due_s: dict[str, float] = {}
        self._port: UdpPort | SerialPort | None = None
        try:
            self._open()
        except OSError as error:
            self.fault = error.strerror or str(error)
            if error.errno not in (errno.ENOENT, errno.ENETUNREACH):  # those may yet appear
                place = f"{address.place}:{address.number}"
                raise InputError(f"platform.nav: cannot open {place}: {self.fault}") from None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mavlink", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _open(self) -> UdpPort | SerialPort:
        port = (SerialPort if self._address.kind == "serial" else UdpPort)(self._address)
        self._codec = self._mavlink.MAVLink(port, 1, self._mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
        self._codec.robust_parsing = True
        self._port, self.fault = port, ""
        return port

    def _drop(self) -> None:
        if self._port:
            self._port.close()
        self._port = None

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                port = self._port or self._open()
                for data, arrival_s in port.read(_READ_S):
                    self._receive(port, data, arrival_s)
                self._send_due()
            except OSError as error:
                self.fault = error.strerror or str(error)
                self._drop()
                self._closing.wait(_REOPEN_S)
        self._drop()

    def _receive(self, port: UdpPort | SerialPort, data: bytes, arrival_s: float) -> None:
        for message in self._codec.parse_buffer(data) or []:
            number = message.get_msgId()
            if number not in ids.MESSAGE_IDS and number != ids.COMMAND_ACK:
                continue
            if self._autopilot is None and ids.is_from_autopilot(message):
                self._autopilot = ids.sender(message)
                self._due_s.clear()
            if ids.sender(message) != self._autopilot:
                continue
            port.answer_last_sender()
            self._rates.note_message(number)
            if number == ids.HEARTBEAT:
                self._rates.is_px4 = message.autopilot == ids.PX4
            if number == ids.COMMAND_ACK:
                self._note_answer(message)
                continue
            # The autopilot asks the time too, and answers others who ask.
            if number != ids.TIMESYNC or (message.tc1 and message.ts1 in self._asked_ns):
                self.heard.append((arrival_s, message))

    def _send_due(self) -> None:
        mavlink, codec = self._mavlink, self._codec
        codec.srcSystem = self._autopilot[0] if self._autopilot else 1
        if self._is_due("heartbeat", _HEARTBEAT_S):
            kind, state = mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_STATE_ACTIVE
            codec.heartbeat_send(kind, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, state)
        if self._autopilot is None:
            return
        if self._is_due("sync", _SYNC_S):
            self._asked_ns.append(time.monotonic_ns())
            codec.timesync_send(0, self._asked_ns[-1])
        if request := self._rates.due(time.monotonic()):
            command, (number, rate_hz) = mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, request
            parameters = number, 1e6 / rate_hz, 0, 0, 0, 0, 0
            codec.command_long_send(*self._autopilot, command, 0, *parameters)

    def _note_answer(self, ack: Any) -> None:
        """Pass on the answer to a request for a rate, unless it is meant for another who asked."""
        codec = self._codec
        if (
            ack.command == self._mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
            and ack.target_system in (0, codec.srcSystem)
            and ack.target_component in (0, codec.srcComponent)
        ):
            self._rates.note_answer(ack.result)

    def _is_due(self, task: str, period_s: float) -> bool:
        now_s = time.monotonic()
        if due := now_s >= self._due_s.get(task, now_s):
            self._due_s[task] = now_s + period_s
        return due
