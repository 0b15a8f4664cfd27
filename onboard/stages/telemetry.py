"""The telemetry stage: measures the processes, and publishes and logs what happens."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import zmq

from onboard.runtime.codec import decode
from onboard.runtime.messages import Waiting
from onboard.runtime.port import Port
from onboard.runtime.processes import Usage, usage
from onboard.runtime.sockets import bind_private
from onboard.stages.table import Setup

MAX_LOG_BYTES = 16 << 20
SUBSCRIBER_BACKLOG = 1000  # messages; a subscriber further behind misses some
LINGER_MS = 300
RECEIPT_EVERY = 100  # events; lets the supervisor bound what it has sent ahead


class Log:
    """JSON lines. A full file replaces the one before it, so two at most are on disk."""

    def __init__(self, path: Path, max_bytes: int = MAX_LOG_BYTES) -> None:
        self._path = path
        self._max_bytes = max_bytes

    def write(self, message: dict[str, Any]) -> None:
        with self._path.open("ab") as file:
            file.write(msgspec.json.encode(message) + b"\n")
            full = file.tell() >= self._max_bytes
        if full:
            self._path.replace(self._path.with_suffix(f".1{self._path.suffix}"))


class Meter:
    """Adds each process's CPU and memory to a status."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[float, float]] = {}

    def measure(self, stages: dict[str, dict[str, Any]]) -> None:
        now_s = time.monotonic()
        for name, stage in stages.items():
            used = usage(stage["pid"]) or Usage()
            then_s, cpu_then_s = self._last.get(name, (now_s - 1, used.cpu_s))
            self._last[name] = now_s, used.cpu_s
            share = max(0.0, used.cpu_s - cpu_then_s) / (now_s - then_s)
            stage |= {
                "cpu_s": used.cpu_s,
                "cpu_percent": round(100 * share, 1),
                "memory_mib": used.memory_mib,
            }


def telemetry(port: Port) -> None:
    setup: Setup = decode(port.setup, Setup)
    log, meter = Log(Path(setup.telemetry_path)), Meter()
    with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
        publisher.sndhwm = SUBSCRIBER_BACKLOG
        publisher.linger = LINGER_MS
        publisher.maxmsgsize = 1024  # subscribers send nothing but topics
        bind_private(publisher, setup.telemetry_address)
        port.ready()
        while port.events or not port.ended:
            if not port.events:
                port.wait("input")
                continue
            event = port.events.popleft()
            body = msgspec.to_builtins(decode(event.body, dict), enc_hook=lambda a: a.tolist())
            message = {"topic": event.topic, "time_s": time.time()} | body
            if event.topic == "status":
                meter.measure(message["stages"])
            publisher.send_multipart([event.topic.encode(), msgspec.msgpack.encode(message)])
            with suppress(OSError):  # a full disk must not silence the subscribers too
                log.write(message)
            if port.heard % RECEIPT_EVERY == 0:
                port.send(Waiting("input", port.heard))
