"""Reads the ledger in a radar's terms: progress, status and the summary."""

import os
import time
from collections import Counter
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

import msgspec

from onboard.imaging.screening import LOSS_COUNTERS
from onboard.products import disk
from onboard.runtime.codec import decode, encode
from onboard.runtime.ledger import Account
from onboard.runtime.messages import Commit
from onboard.runtime.processes import Usage, usage
from onboard.runtime.supervisor import Supervisor
from onboard.stages.table import IngestState, Setup

MAX_WARNINGS = 200


class Progress(msgspec.Struct, frozen=True):
    pulses: int  # lost ones too
    total: int | None
    lost: int
    tiles: int
    flight_s: float
    wall_s: float  # since pulses began to flow


class Notice(msgspec.Struct, frozen=True):
    """A warning for the user."""

    text: str


class _Published(msgspec.Struct):
    """Any header from the tile step."""

    topic: str = "tile"


class Journal:
    def __init__(
        self, supervisor: Supervisor, setup: Setup, filters: int, notify: Callable[[Notice], None]
    ) -> None:
        self._supervisor = supervisor
        self._accounts = supervisor.ledger.accounts
        self._setup = setup
        self._first_filters = filters
        self._notify = notify
        self._warnings: list[str] = []
        self._tiles = 0

    def note(self, account: Account, commit: Commit) -> None:
        for text in commit.warnings:
            self.warn(text)
        for name in commit.counters.keys() & disk.WARNINGS.keys():
            self.warn(disk.WARNINGS[name])
        if commit.record and not account.output:
            topic = decode(commit.record.header, _Published).topic
            self._tiles += topic == "tile"
            self._supervisor.publish(topic, commit.record.header)

    def note_restart(self, account: Account, cause: str) -> None:
        self.warn(f"the {account.name} stage {cause}; it was restarted")

    def warn(self, text: str) -> None:
        if text in self._warnings:
            return
        if len(self._warnings) >= MAX_WARNINGS:
            self._accounts["telemetry"].counters["warnings_dropped"] += 1
            return
        self._warnings.append(text)
        self._notify(Notice(text))
        self._supervisor.publish("warning", encode({"text": text}))

    def progress(self) -> Progress:
        ingest, started_s = self._accounts["ingest"], self._supervisor.ledger.started_s
        state = self._ingest_state()
        return Progress(
            pulses=state.next_pulse,
            total=state.total,
            lost=sum(ingest.counters[name] for name in LOSS_COUNTERS),
            tiles=self._tiles,
            flight_s=state.next_pulse / self._setup.job.config.feed.rate_hz,
            wall_s=0.0 if started_s is None else time.monotonic() - started_s,
        )

    def status(self) -> dict[str, Any]:
        """`Steering` adds CPU, memory and the budget."""
        stages: dict[str, Any] = {"supervisor": _stage_status(Account("supervisor"), os.getpid())}
        for name, child in self._supervisor.children.items():
            stages[name] = _stage_status(self._accounts[name], child.pid)
        return self._totals() | {"stages": stages}

    def summary(self, ended: str | None = None, error: str | None = None) -> dict[str, Any]:
        children = self._supervisor.children
        usages = {"supervisor": usage(os.getpid()) or Usage()}
        usages |= {name: child.usage() for name, child in children.items()}
        counters: Counter[str] = Counter(dict.fromkeys(LOSS_COUNTERS, 0))
        for account in self._accounts.values():
            counters.update(account.counters)
        return self._totals() | {
            "ended": ended,
            "error": error,
            "traceback": self._supervisor.traceback or None,
            "legs": self._ingest_state().legs,
            "doubtful_s": [list(span) for span in self._ingest_state().doubtful_s],
            "counters": dict(counters),
            "warnings": list(self._warnings),
            "stages": {
                name: {"cpu_s": used.cpu_s, "peak_memory_mib": used.peak_memory_mib}
                for name, used in usages.items()
            },
            "telemetry": self._setup.telemetry_address,
        }

    def _ingest_state(self) -> IngestState:
        state = self._accounts["ingest"].state
        return decode(state, IngestState) if state else IngestState()

    def _totals(self) -> dict[str, Any]:
        progress = self.progress()
        return {
            "pulses_in": progress.pulses,
            "pulses_lost": progress.lost,
            "restarts": sum(account.restarts for account in self._accounts.values()),
            "filters": self._filters(),
            "tiles": progress.tiles,
            "flight_s": progress.flight_s,
            "wall_s": round(progress.wall_s, 3),
        }

    def _filters(self) -> int:
        header = self._accounts["focus"].last_header
        if header is None or not self._setup.mode.geometry:
            return self._first_filters
        return decode(header, resolve_name(self._setup.mode.tile.takes)).quality.filters


def _stage_status(account: Account, pid: int) -> dict[str, Any]:
    return {
        "pid": pid,
        "ready_for_s": round(time.monotonic() - account.ready_s, 3) if account.ready else None,
        "restarts": account.restarts,
        "ring_fill": round(account.output.fill, 3) if account.output else None,
        "latency_s": round(account.latency_s, 4),
        "counters": dict(account.counters),
    }
