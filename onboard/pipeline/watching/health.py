"""Tells how a run is doing, whether it is going, over, or relayed by a link."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import msgspec

from onboard.errors import InputError, RunError
from onboard.pipeline.reports import LogEntry
from onboard.pipeline.watching.client import Client, connect, is_going
from onboard.products.folder import RunFolder

RELAYED = "health.json"  # in a folder that a link writes
_FULL_QUEUE_PERCENT = 80
_TAIL_BYTES = 256 << 10
_TEXT_CHARACTERS = 300
_OLD_WARNINGS = 5  # shown from a folder that has no log
_PATIENCE_S = 2.0
_STALE_S = 10.0  # the age of a logged status that says nothing of the present
_LINK_SILENCE_S = 30  # the slowest link's updates come sooner
_RESTARTED_S = 60.0  # a stage is marked for so long

StageState = Literal["ok", "starting", "busy", "restarted", "fault", "unknown", "ended", "dead"]


class StageHealth(msgspec.Struct, frozen=True, kw_only=True):
    """One process of a run, as the viewer shows it."""

    name: str
    state: StageState
    cpu_percent: int = 0
    resident_mib: int = 0
    queue_percent: int = 0


class Health(msgspec.Struct, frozen=True, kw_only=True):
    """The short form of a run's status that the viewer shows and the links send."""

    name: str
    state: str  # "starting", "live", "silent", how it ended, or "removed"
    error: str | None = None  # why it failed
    conditions: dict[str, str] = {}  # what is wrong now, by name
    log: tuple[LogEntry, ...] = ()  # the latest, oldest first
    flight_s: float = 0.0
    pulses_in: int = 0
    pulses_lost: int = 0
    restarts: int = 0
    filters: int = 0  # 0 in a mode that has none
    filters_asked: int | Literal["auto"] | None = None  # None where they cannot be set
    stages: tuple[StageHealth, ...] = ()
    files_waiting: int | None = None  # these two only behind a link
    heard_ago_s: float | None = None

    @property
    def is_over(self) -> bool:
        return self.state not in ("starting", "live", "silent")

    @property
    def is_well(self) -> bool:
        return self.state in ("starting", "live", "finished", "stopped") and not self.conditions

    @property
    def lost_percent(self) -> float:
        return 100 * self.pulses_lost / max(self.pulses_in, 1)


def read_health(folder: RunFolder) -> Health:
    """Return what a link relayed, or else ask the run, or else read what it last wrote."""
    with suppress(OSError, msgspec.DecodeError):
        return _relayed(folder.path / RELAYED)
    state, status, filters_asked = "live" if is_going(folder.summary()) else None, {}, None
    with suppress(InputError):  # over, or another user's
        client = replace(control_client(folder), patience_s=_PATIENCE_S)
        try:
            status = client.status()
            if client.may_steer and status["filters"]:
                filters_asked = status["budget"]["filters"]
        except RunError:
            state = "silent"
    summary = folder.summary()  # read last, in case the run has just ended
    latest = status or last_message(folder, "status")
    if state == "live":
        state = _going_state(latest)
    state = summary.get("ended") or state or ("killed" if summary else "silent")
    totals = latest | summary if summary.get("ended") else summary | latest
    names = "flight_s", "pulses_in", "pulses_lost", "restarts", "filters"
    health = Health(
        name=folder.path.resolve().name.encode(errors="replace").decode(),
        state=state if folder.format_path.exists() else "removed",
        error=(summary.get("error") or "")[:_TEXT_CHARACTERS] or None,
        conditions={
            name: text[:_TEXT_CHARACTERS] for name, text in totals.get("conditions", {}).items()
        },
        log=_log(totals),
        filters_asked=filters_asked,
        stages=tuple(_stage(name, stage) for name, stage in latest.get("stages", {}).items()),
        **{name: totals.get(name) or 0 for name in names},
    )
    return _without_the_past(health)


def control_client(folder: RunFolder) -> Client:
    """Return a client that can change this run's budget, or raise InputError."""
    if not is_going(folder.summary()):
        raise InputError("this run is not going on this machine")
    return connect(folder.path)


def _going_state(status: dict[str, Any]) -> str:
    """Return the state of a run whose supervisor exists, from its answer or its last message."""
    if time.time() - status.get("unix_time_s", math.inf) > _STALE_S:
        return "silent"
    return "starting" if status.get("wall_s") == 0 else "live"


def _without_the_past(health: Health) -> Health:
    """Leave out the conditions and the stages' states, unless the run has just given them."""
    if health.state in ("starting", "live"):
        return health
    state: StageState = "ended"
    if health.state in ("silent", "killed", "failed"):
        state = "unknown" if health.state == "silent" else "dead"
    stages = tuple(StageHealth(name=stage.name, state=state) for stage in health.stages)
    return msgspec.structs.replace(health, conditions={}, stages=stages)


def _relayed(path: Path) -> Health:
    stored = msgspec.json.decode(path.read_bytes(), type=dict)
    heard_ago_s = round(time.time() - path.stat().st_mtime)
    health = msgspec.convert(stored | {"heard_ago_s": heard_ago_s}, Health)
    is_cut_off = heard_ago_s > _LINK_SILENCE_S and (health.files_waiting or not health.is_over)
    state = "silent" if is_cut_off and not health.is_over else health.state
    health = _without_the_past(msgspec.structs.replace(health, state=state, log=_log(stored)))
    if not is_cut_off:
        return health
    silence = {"no_signal": f"nothing has come over the link for {heard_ago_s} s"}
    return msgspec.structs.replace(health, conditions=silence)


def _log(totals: dict[str, Any]) -> tuple[LogEntry, ...]:
    """Return the latest entries. A folder of release 1.0 has only the texts of its warnings."""
    warnings = enumerate(totals.get("warnings", ()), 1)
    entries = [LogEntry(number, None, "warning", text) for number, text in warnings]
    entries = entries[-_OLD_WARNINGS:]
    with suppress(KeyError, msgspec.ValidationError):
        entries = msgspec.convert(totals["log"], list[LogEntry])
    return tuple(msgspec.structs.replace(it, text=it.text[:_TEXT_CHARACTERS]) for it in entries)


def _stage(name: str, status: dict[str, Any]) -> StageHealth:
    keys = "cpu_percent", "resident_mib", "queue_percent"
    numbers = {key: round(status.get(key) or 0) for key in keys}
    state: StageState = "ok"
    if (ready_for_s := status.get("ready_for_s", 0)) is None:
        state = "starting"
    elif status.get("conditions"):
        state = "fault"
    elif numbers["queue_percent"] > _FULL_QUEUE_PERCENT:
        state = "busy"
    elif status.get("restarts") and ready_for_s < _RESTARTED_S:
        state = "restarted"
    return StageHealth(name=name, state=state, **numbers)


def last_message(folder: RunFolder, topic: str) -> dict[str, Any]:
    """Return the latest logged message of a topic, or an empty one if there is none lately."""
    log = folder.telemetry_path
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - _TAIL_BYTES))
        for line in reversed(file.readlines()):
            if topic.encode() not in line:
                continue
            with suppress(ValueError, RecursionError):
                if (message := msgspec.json.decode(line, type=dict)).get("topic") == topic:
                    return message
    return {}
