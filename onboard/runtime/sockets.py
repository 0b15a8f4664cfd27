"""Local ZeroMQ endpoints that leave no file behind."""

import os
import re
import socket
import struct
from pathlib import Path

import zmq

_ABSTRACT = "ipc://@"
_SOCKET_TABLE = Path("/proc/net/unix")
_PEER = struct.Struct("iII")  # process, user, group


def new_address() -> str:
    return f"{_ABSTRACT}onboard-{os.urandom(12).hex()}"  # `secrets` would load OpenSSL


def bind_private(listener: zmq.Socket, address: str) -> None:
    """Abstract sockets have no permissions, so admit only this user and root."""
    for user in {os.geteuid(), 0}:
        listener.setsockopt(zmq.IPC_FILTER_UID, user)
    listener.bind(address)


def is_local(address: str) -> bool:
    return address.startswith(_ABSTRACT)


def is_bound(address: str) -> bool:
    """False for any address but a local one."""
    if not is_local(address):
        return False
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect("\0" + address.removeprefix(_ABSTRACT))
        except BlockingIOError:
            return True  # with a full queue
        except ConnectionRefusedError:
            return False
        return True


def bound_addresses(suffix: str) -> list[str]:
    """Those from `new_address` that are in use with this ending."""
    table = _SOCKET_TABLE.read_text(errors="replace")
    names = re.findall(rf" @(onboard-[0-9a-f]+{re.escape(suffix)})$", table, re.MULTILINE)
    return sorted({_ABSTRACT + name for name in names})


def owner(address: str) -> int | None:
    """The user who listens at an address, if anyone does."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1.0)
        try:
            probe.connect("\0" + address.removeprefix(_ABSTRACT))
        except OSError:
            return None
        return _PEER.unpack(probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _PEER.size))[1]
