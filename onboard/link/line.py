"""The ground's connection, which asks again until it is answered."""

import logging
import time

import msgspec
import zmq

from onboard.errors import InputError
from onboard.link import messages
from onboard.link.messages import PROTOCOL, Answer, Ask, Part
from onboard.runtime.curve import Credentials

PATIENCE_S = 10.0
MOST_PATIENCE_S = 40.0

log = logging.getLogger(__name__)


class Line:
    """A context manager. An outage only makes `ask` take longer."""

    def __init__(
        self, address: str, credentials: Credentials, patience_s: float = PATIENCE_S
    ) -> None:
        self._address, self._credentials, self._patience_s = address, credentials, patience_s
        self._context = zmq.Context()
        try:
            self._socket = self._dial()
        except zmq.ZMQError as error:
            self._context.destroy()
            raise InputError(f"cannot connect to {address}: {error}") from None

    def __enter__(self) -> "Line":
        return self

    def __exit__(self, *_: object) -> None:
        self._context.destroy()

    def ask(self, ask: Ask) -> Part:
        """Raises ValueError for an answer that makes no sense."""
        patience_s, is_silent = self._patience_s, False
        while (reply := self._exchange(msgspec.msgpack.encode(ask), patience_s)) is None:
            if not is_silent:
                log.warning("no answer from %s: out of reach, or the wrong keys", self._address)
            # A link that is only slow would otherwise be hung up on before every answer.
            patience_s, is_silent = min(2 * patience_s, MOST_PATIENCE_S), True
            self._socket.close()  # TCP would back off for minutes; a new connection does not
            self._socket = self._dial()
        if messages.decode(reply, Answer).protocol != PROTOCOL:
            raise InputError(f"{self._address} runs another release: use the same at both ends")
        return messages.decode(reply, Part)

    def _exchange(self, request: bytes, patience_s: float) -> bytes | None:
        try:
            self._socket.send(request, zmq.NOBLOCK)
        except zmq.Again:  # our key was refused
            time.sleep(patience_s)
            return None
        self._socket.rcvtimeo = round(1000 * patience_s)
        try:
            return b"".join(self._socket.recv_multipart())
        except zmq.Again:
            return None

    def _dial(self) -> zmq.Socket:
        socket = self._context.socket(zmq.REQ)
        socket.linger, socket.maxmsgsize = 0, 2 * messages.MAX_PART_BYTES
        socket.ipv6, socket.reconnect_ivl = "[" in self._address, 1000
        self._credentials.present(socket)
        socket.connect(self._address)
        return socket
