"""Finds running pipelines, asks how they are, and changes their budgets. See docs/link.md."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import zmq

from onboard.errors import InputError, RunError
from onboard.runtime.curve import Credentials
from onboard.runtime.sockets import bound_addresses, is_bound, is_local, owner
from onboard.stages.addresses import CONTROL_SUFFIX, read_summary, supervisor_address

MAX_REQUEST_BYTES = 4096
PATIENCE_S = 5.0
_LOOK_EVERY_MS = 500  # at whether a silent run is still there


@dataclass(frozen=True)
class Client:
    """Holds no socket between calls, so threads may share it. Silence raises RunError."""

    address: str
    credentials: Credentials | None = None  # for an address on the network
    patience_s: float = PATIENCE_S

    def status(self) -> dict[str, Any]:
        return self._ask({"command": "status"})

    def set(self, values: Mapping[str, object]) -> dict[str, Any]:
        """Change all of {"budget.key": value} or none, and return the status that results."""
        return self._ask({"command": "set", "values": dict(values)})

    def _ask(self, request: dict[str, Any]) -> dict[str, Any]:
        try:
            frame = msgspec.msgpack.encode(request)
        except (TypeError, OverflowError, UnicodeError) as error:
            raise InputError(f"that value cannot be sent: {error}") from None
        if len(frame) > MAX_REQUEST_BYTES:
            raise InputError(f"a request may take at most {MAX_REQUEST_BYTES} bytes")
        with zmq.Context() as context, context.socket(zmq.REQ) as socket:
            socket.linger = 0
            socket.sndtimeo = round(self.patience_s * 1000)
            try:
                if self.credentials:
                    self.credentials.present(socket)
                socket.connect(self.address)
                socket.send(frame)
                reply = msgspec.msgpack.decode(self._await_reply(socket))
            except zmq.Again:
                hint = ": check the address and both keys" if self.credentials else ""
                raise RunError(f"the run did not answer in {self.patience_s:g} s{hint}") from None
            except zmq.ZMQError as error:
                raise InputError(f"cannot connect to {self.address}: {error}") from None
        if "error" in reply:
            raise InputError(reply["error"])
        return reply["status"]

    def _await_reply(self, socket: zmq.Socket) -> bytes:
        deadline_s = time.monotonic() + self.patience_s
        while not socket.poll(_LOOK_EVERY_MS) and time.monotonic() < deadline_s:
            if is_local(self.address) and not is_bound(self.address):
                raise RunError("the run has ended")
        return socket.recv(zmq.NOBLOCK)


def running() -> list[Client]:
    """This user's runs. Root gets everyone's."""
    return [Client(address) for address in bound_addresses(CONTROL_SUFFIX) if _is_ours(address)]


def connect(run: str | Path | None = None) -> Client:
    """The run that is writing to a folder, or else the only one that is going."""
    if run is not None:
        address = supervisor_address(read_summary(Path(run))) + CONTROL_SUFFIX
        if not is_bound(address):
            raise InputError(f"the run in {run} is not going any more")
        if not _is_ours(address):
            raise InputError(f"the run in {run} is another user's: use sudo")
        return Client(address)
    clients = running()
    if not clients:
        raise InputError("no run of this user is going")
    if len(clients) > 1:
        folders = ""
        for client in clients:
            with suppress(RunError):  # it has just ended
                folders += f"\n  {client.status()['run']}"
        raise InputError(f"several runs are going: pick one with --run DIR{folders}")
    return clients[0]


def _is_ours(address: str) -> bool:
    user = owner(address)
    return user is not None and os.geteuid() in (user, 0)
