"""Local ZeroMQ endpoints that leave no file behind."""

import os
import secrets
import socket

import zmq

_ABSTRACT = "ipc://@"


def new_address() -> str:
    return f"{_ABSTRACT}onboard-{secrets.token_hex(12)}"


def bind_private(listener: zmq.Socket, address: str) -> None:
    """Abstract sockets have no permissions, so admit only this user and root."""
    for user in {os.geteuid(), 0}:
        listener.setsockopt(zmq.IPC_FILTER_UID, user)
    listener.bind(address)


def is_bound(address: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect("\0" + address.removeprefix(_ABSTRACT))
        except BlockingIOError:
            return True  # with a full queue
        except ConnectionRefusedError:
            return False
        return True
