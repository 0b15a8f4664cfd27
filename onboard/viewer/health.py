"""How a run is doing, whether it is going, over, or heard through a link."""

import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import msgspec

from onboard.errors import InputError, RunError
from onboard.products.folder import RunFolder
from onboard.runtime.sockets import is_bound
from onboard.stages.client import Client, connect
from onboard.stages.subscriber import supervisor_address

RELAYED = "health.json"  # in a folder that a link writes
_FULL_RING = 0.8
_TAIL_BYTES = 256 << 10
_WARNINGS, _WARNING_CHARACTERS = 5, 300
_PATIENCE_S = 2.0


class Stage(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    state: Literal["ok", "starting", "busy", "restarted"]
    cpu_percent: int | None
    memory_mib: int | None
    backlog_percent: int  # of the ring that feeds it


class Health(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    state: str  # "live", "silent", or how it ended
    flight_s: float = 0.0
    pulses_in: int = 0
    pulses_lost: int = 0
    restarts: int = 0
    filters: int = 0
    budget: int | Literal["auto"] | None = None  # the filters asked for, where they can be set
    stages: tuple[Stage, ...] = ()
    warnings: tuple[str, ...] = ()  # the latest
    files_waiting: int | None = None  # these two only behind a link
    heard_ago_s: float | None = None

    @property
    def is_over(self) -> bool:
        return self.state not in ("live", "silent")


def read_health(folder: RunFolder) -> Health:
    with suppress(OSError, msgspec.DecodeError):
        return _relayed(folder.path / RELAYED)
    supervisor = folder.summary().get("telemetry") and supervisor_address(folder.path)
    state, status = "live" if supervisor and is_bound(supervisor) else None, {}
    with suppress(InputError):  # over, or another user's
        client = replace(steering(folder), patience_s=_PATIENCE_S)
        try:
            status = client.status()
        except RunError:
            state = "silent"
    summary = folder.summary()  # read last, in case the run has just ended
    latest = status or _last_status(folder.telemetry_path)
    totals = latest | summary if summary.get("ended") else summary | latest
    warnings = [*summary.get("warnings", ()), *filter(None, [summary.get("error")])]
    names = "flight_s", "pulses_in", "pulses_lost", "restarts", "filters"
    return Health(
        name=folder.path.resolve().name.encode(errors="replace").decode(),
        state=summary.get("ended") or state or ("killed" if summary else "silent"),
        budget=status.get("budget", {}).get("filters"),
        stages=_stages(latest.get("stages", {})),
        warnings=tuple(text[:_WARNING_CHARACTERS] for text in warnings[-_WARNINGS:]),
        **{name: totals.get(name) or 0 for name in names},
    )


def steering(folder: RunFolder) -> Client:
    if "telemetry" not in folder.summary():
        raise InputError("this run is not going on this machine")
    return connect(folder.path)


def _relayed(path: Path) -> Health:
    health = msgspec.json.decode(path.read_bytes(), type=Health)
    return msgspec.structs.replace(health, heard_ago_s=round(time.time() - path.stat().st_mtime))


def _stages(stages: dict[str, dict[str, Any]]) -> tuple[Stage, ...]:
    found, backlog = [], 0.0
    for name, stage in stages.items():
        cpu, memory = (stage.get(key) for key in ("cpu_percent", "memory_mib"))
        found.append(
            Stage(
                name=name,
                state=_state(stage, backlog),
                cpu_percent=None if cpu is None else round(cpu),
                memory_mib=None if memory is None else round(memory),
                backlog_percent=round(100 * backlog),
            )
        )
        backlog = stage.get("ring_fill") or 0.0
    return tuple(found)


def _state(stage: dict[str, Any], backlog: float) -> Literal["ok", "starting", "busy", "restarted"]:
    if not stage.get("ready", True):
        return "starting"
    if backlog > _FULL_RING:
        return "busy"
    return "restarted" if stage.get("restarts") else "ok"


def _last_status(log: Path) -> dict[str, Any]:
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - _TAIL_BYTES))
        for line in reversed(file.readlines()):
            with suppress(ValueError):
                if (message := msgspec.json.decode(line, type=dict)).get("topic") == "status":
                    return message
    return {}
