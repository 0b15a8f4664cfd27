"""Keeps the budget in force: what was asked for, less what the governor has given up."""

import time
from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import msgspec

from onboard.config.settings import Config
from onboard.errors import InputError
from onboard.runtime.board import Board
from onboard.runtime.codec import decode, encode
from onboard.runtime.ledger import Account
from onboard.runtime.messages import Commit
from onboard.runtime.supervisor import Supervisor
from onboard.stages.control import ControlDesk
from onboard.stages.governor import Governor, Reading
from onboard.stages.journal import Journal
from onboard.stages.ladder import Ladder
from onboard.stages.memory import MemoryPlan
from onboard.stages.meter import Meter
from onboard.stages.table import Setup

BOARD_EVERY_S = 2.0
GAVE_UP = "imaging fell behind, and the governor gave up quality: see docs/budget.md"


class Steering:
    def __init__(
        self,
        supervisor: Supervisor,
        setup: Setup,
        plan: MemoryPlan,
        journal: Journal,
        desk: ControlDesk,
    ) -> None:
        self._supervisor, self._setup, self._journal, self._desk = supervisor, setup, journal, desk
        job = self._job = setup.job
        # A recording can wait, and its image must not depend on how busy the machine was.
        self._governed = job.config.governor.enabled and job.recording is None and bool(job.rate)
        self._governed &= bool(setup.mode.geometry)
        self._ladder = None
        if setup.mode.geometry and not job.exact and isinstance(job.config, Config):
            self._ladder = Ladder(job.config, plan)
        self._in_force = job.config.budget
        self._meter = Meter()
        self._board = Board()
        self._health, self._health_s = self._board.health(), time.monotonic()
        self._rungs = [job.config.budget]
        if self._governed and self._ladder:
            self._rungs = self._ladder.rungs(job.config.budget)
        self._governor = Governor(len(self._rungs) - 1)

    def tick(self) -> None:
        now_s, ledger = time.monotonic(), self._supervisor.ledger
        if now_s - self._health_s >= BOARD_EVERY_S:
            self._health, self._health_s = self._board.health(), now_s
        # Once the feed has ended no pulse can be lost, so what remains is worth the wait.
        if self._governed and ledger.started and not ledger.chain[0].done:
            if self._governor.decide(self._reading(now_s)):
                self._journal.warn(GAVE_UP)
            self._enforce()
        self._desk.serve(self.status, self._change)

    def note(self, account: Account, commit: Commit) -> None:
        self._journal.note(account, commit)
        if self._governed and account.name == "focus" and commit.record:
            piece = decode(commit.record.header, resolve_name(self._setup.mode.tile.takes))
            if block_s := piece.quality.block_s:
                flown_s = block_s / (self._job.rate or 1)
                self._governor.note_block(time.monotonic(), commit.busy_s, flown_s)

    def status(self) -> dict[str, Any]:
        status, governor = self._journal.status(), self._governor
        self._meter.measure(status["stages"])
        return status | {
            "run": str(Path(self._job.out).absolute()).encode(errors="replace").decode(),
            "budget": msgspec.to_builtins(self._rungs[0]),
            "in_force": msgspec.to_builtins(self._in_force),
            "governor": {
                "active": self._governed,
                "level": governor.level,
                "levels": governor.depth,
                "reason": governor.reason if governor.level else None,
            },
            "board": msgspec.to_builtins(self._health),
            "control": self._desk.counters,
        }

    def _reading(self, now_s: float) -> Reading:
        chain = self._supervisor.ledger.chain
        ring = chain[0].output
        assert ring
        return Reading(
            now_s=now_s,
            fill=ring.fill,
            waited_s=now_s - ring.records[0].made_s if ring.records else 0.0,
            steady=all(account.ready for account in chain),
            hot=bool(self._health.throttling or self._health.near_trip),
        )

    def _change(self, values: Mapping[str, object]) -> None:
        if not self._ladder:
            what = "a replay with --exact" if self._job.exact else f"{self._job.config.mode} mode"
            raise InputError(f"{what} has no budget to change")
        asked = self._ladder.changed(self._rungs[0], values)
        self._rungs = self._ladder.rungs(asked) if self._governed else [asked]
        self._governor.resize(len(self._rungs) - 1)
        self._enforce()

    def _enforce(self) -> None:
        budget = self._rungs[self._governor.level]
        if budget != self._in_force:
            self._in_force = budget
            self._supervisor.ledger.order(encode(budget))
            change = {"in_force": budget, "level": self._governor.level}
            self._supervisor.publish("budget", encode(change))
