"""Answers requests for status and for another budget. See docs/remote.md."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import msgspec
import zmq

from onboard.config.steering import Control
from onboard.errors import InputError
from onboard.runtime.curve import Doorkeeper
from onboard.runtime.sockets import bind_private
from onboard.stages.client import MAX_REQUEST_BYTES

MAX_FRAME_BYTES = 1 << 20  # beyond it ZeroMQ cuts the connection, rather than make room
BACKLOG = 16  # messages from one client
TURN_S = 0.02  # for each socket, so that a flood cannot keep the supervisor from its ledger


class _Request(msgspec.Struct, tag_field="command", forbid_unknown_fields=True):
    pass


class _Status(_Request, tag="status"):
    pass


class _Set(_Request, tag="set"):
    values: dict[str, bool | int | float | str]


_decode = msgspec.msgpack.Decoder(_Status | _Set).decode


class ControlDesk:
    """A context manager. It lives in the supervisor, and so outlasts every stage."""

    def __init__(self, local_address: str, control: Control) -> None:
        self._dropped: Counter[str] = Counter(malformed=0, oversized=0)
        self._doorkeeper: Doorkeeper | None = None
        self._sockets: list[zmq.Socket] = []
        with ExitStack() as resources:
            context = resources.enter_context(zmq.Context())
            bind_private(self._listener(context, resources), local_address)
            if control.secret_key and (control.address or control.telemetry_address):
                self._doorkeeper = Doorkeeper(context, control.secret_key, control.client_keys)
                resources.callback(self._doorkeeper.close)
                if control.address:
                    self._doorkeeper.bind(self._listener(context, resources), control.address)
            self._resources = resources.pop_all()

    def __enter__(self) -> "ControlDesk":
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def counters(self) -> dict[str, int]:
        return dict(self._dropped, refused=self._doorkeeper.refused if self._doorkeeper else 0)

    def serve(
        self, status: Callable[[], dict[str, Any]], change: Callable[[Mapping[str, object]], None]
    ) -> None:
        """Answer what has come, without waiting. `change` may raise InputError."""
        for socket in self._sockets:
            deadline_s = time.monotonic() + TURN_S
            while time.monotonic() < deadline_s and socket.poll(0):
                frames = socket.recv_multipart()
                if (request := self._parsed(frames)) is None:
                    continue
                try:
                    if isinstance(request, _Set):
                        change(request.values)
                    reply: dict[str, Any] = {"status": status()}
                except InputError as error:
                    reply = {"error": str(error)}
                socket.send_multipart([*frames[:-1], msgspec.msgpack.encode(reply)])

    def _listener(self, context: zmq.Context, resources: ExitStack) -> zmq.Socket:
        socket = resources.enter_context(context.socket(zmq.ROUTER))
        socket.linger, socket.hwm, socket.maxmsgsize = 0, BACKLOG, MAX_FRAME_BYTES
        self._sockets.append(socket)
        return socket

    def _parsed(self, frames: list[bytes]) -> _Request | None:
        """A REQ socket's message arrives as its sender, an empty frame and the body."""
        if sum(map(len, frames[1:])) > MAX_REQUEST_BYTES:
            self._dropped["oversized"] += 1
            return None
        try:
            if len(frames) == 3 and not frames[1]:
                return _decode(frames[2])
        except (ValueError, msgspec.DecodeError, RecursionError):
            pass
        self._dropped["malformed"] += 1
        return None
