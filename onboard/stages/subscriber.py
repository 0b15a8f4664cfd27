"""Follows what a run publishes."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import zmq

from onboard.errors import InputError
from onboard.runtime.sockets import is_bound

CONTROL_SUFFIX = "-control"
_SUFFIX = "-telemetry"
_SILENCE_MS = 1000  # two statuses missed: time to ask whether the run is still there


def telemetry_address(supervisor: str) -> str:
    return supervisor + _SUFFIX


def control_address(supervisor: str) -> str:
    return supervisor + CONTROL_SUFFIX


def supervisor_address(run: Path) -> str:
    return _summary(run).get("telemetry", "").removesuffix(_SUFFIX)


def subscribe(run: str | Path) -> Iterator[dict[str, Any]]:
    """Messages from now on, each with a "topic". The last is "end", however the run ends."""
    run = Path(run)
    return _messages(run, _summary(run).get("telemetry", ""))


def _messages(run: Path, address: str) -> Iterator[dict[str, Any]]:
    # The supervisor's socket is there from first to last, which the publisher's is not.
    supervisor = address.removesuffix(_SUFFIX)
    if address.startswith("ipc://@") and is_bound(supervisor):
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.linger = 0
            socket.reconnect_ivl = 20
            socket.subscribe(b"")
            socket.connect(address)
            while (heard := socket.poll(_SILENCE_MS)) or is_bound(supervisor):
                if heard:
                    message = msgspec.msgpack.decode(socket.recv_multipart()[1])
                    yield message
                    if message["topic"] == "end":
                        return
    summary = _summary(run)
    if summary.get("ended") is None:
        summary["ended"] = "killed"
    yield {"topic": "end", "time_s": (run / "summary.json").stat().st_mtime} | summary


def _summary(run: Path) -> dict[str, Any]:
    try:
        return json.loads((run / "summary.json").read_bytes())
    except (OSError, ValueError):
        raise InputError(f"{run} is not a run folder: it has no readable summary.json") from None
