"""Follows what a run publishes. See docs/telemetry.md."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import zmq

from onboard.stages.addresses import is_going, read_summary

_SILENCE_MS = 1000  # two statuses missed: time to ask whether the run is still there


def subscribe(run: str | Path) -> Iterator[dict[str, Any]]:
    """Messages from now on, each with a "topic". The last is "end", however the run ends."""
    return _messages(Path(run), read_summary(Path(run)))


def _messages(run: Path, summary: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if is_going(summary):
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.linger = 0
            socket.reconnect_ivl = 20
            socket.subscribe(b"")
            socket.connect(summary["telemetry_address"])
            while (heard := socket.poll(_SILENCE_MS)) or is_going(summary):
                if heard:
                    message = msgspec.msgpack.decode(socket.recv_multipart()[1])
                    yield message
                    if message["topic"] == "end":
                        return
    summary = read_summary(run)
    if summary.get("ended") is None:
        summary["ended"] = "killed"
    yield {"topic": "end", "unix_time_s": (run / "summary.json").stat().st_mtime} | summary
