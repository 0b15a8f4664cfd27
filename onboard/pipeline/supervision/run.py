"""Runs a job through the five processes, from the first one's start to the last summary."""

import itertools
import logging
import math
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import asdict

from onboard.errors import InputError, RunError
from onboard.pipeline.dating import flown_utc_s
from onboard.pipeline.job import CHAIN, LIGHTEST_FIRST, OBSERVER, Job, Setup
from onboard.pipeline.reports import Ending, Notice, Recovery, Status, Waiting
from onboard.pipeline.supervision.control import ControlServer
from onboard.pipeline.supervision.journal import Journal, Progress
from onboard.pipeline.supervision.keeper import FolderKeeper
from onboard.pipeline.supervision.landings import Landings
from onboard.pipeline.supervision.memory import MemoryPlan, memory_plan
from onboard.pipeline.supervision.steering import Steering
from onboard.pipeline.watching.client import TELEMETRY_SUFFIX
from onboard.products.folder import RECORDING_NAME, RunFolder
from onboard.residency import release_idle_memory
from onboard.runtime.board import Board
from onboard.runtime.host import BackgroundSender, ServiceManager, StopRequests
from onboard.runtime.ledger import Account
from onboard.runtime.messages import Commit, encode
from onboard.runtime.supervisor import StageChain, Supervisor
from onboard.stream.step import Preflight

STAGES_PROGRAM = "onboard.pipeline.stages"  # what `python -m` runs in each stage's process
TICK_S = 0.25
STATUS_TICKS = 2
BOARD_TICKS = 8
SUMMARY_TICKS = 12
SLOW_START_TICKS = 32
PATIENCE_S = 2.0  # at the end, for telemetry and for a blocked terminal
DISK_PATIENCE_S = 30.0

log = logging.getLogger(__name__)


class SlowStart:
    """The stages are not ready yet, most likely because they are compiling."""


class Saved(NamedTuple):
    """A sortie is over and safe on the device."""

    sortie: int


Event = Progress | Notice | Recovery | Waiting | SlowStart | Saved


class _Run:
    """The supervisor's loop: it serves the stages, and at each tick steers and reports."""

    def __init__(
        self,
        supervisor: Supervisor,
        server: ControlServer,
        setup: Setup,
        plan: MemoryPlan,
        preflight: Preflight,
        report: Callable[[Event], None],
    ) -> None:
        self._supervisor, self._server, self._setup = supervisor, server, setup
        self._reports = reports = BackgroundSender(report)
        self._keeper = FolderKeeper(RunFolder(Path(setup.job.out)))
        self._summaries = BackgroundSender(self._keeper.store)
        self._service = ServiceManager()
        self._board = Board()
        self._health = self._board.health()
        self._journal = Journal(supervisor, setup, preflight, lambda note: reports.post(note, note))
        self._steering = Steering(supervisor, setup, plan, self._journal.warn)
        self._landings = Landings(supervisor, setup.job, self._journal.warn)
        supervisor.on_commit, supervisor.on_restart = self._note, self._journal.note_restart

    @property
    def pulses(self) -> int:
        return self._journal.progress().pulses

    def complete(self, stops: StopRequests) -> dict[str, Any]:
        """Launch the stages, watch them to the end, and return the summary."""
        try:
            self._keeper.begin()
            self._server.open_locally(self._supervisor.address)
            self._summaries.post("summary", self._journal.summary())
            self._supervisor.launch(self._setup)
            ended = self._watch(stops)
        except Exception as error:
            self._close("failed", str(error))
            if isinstance(error, OSError):
                raise RunError(f"cannot run the stages: {error}") from error
            raise
        summary = self._close(ended)
        if self._summaries.error:
            raise RunError(f"cannot write the summary: {self._summaries.error}")
        return summary

    def _watch(self, stops: StopRequests) -> Ending:
        """Serve until the end. One stop request drains the rings, and a second aborts."""
        supervisor = self._supervisor
        for tick in itertools.count(1):
            self._tell_service(stopping=stops.count > 0)
            if stops.count > 1:
                return "aborted"
            if stops.count:
                if not supervisor.ledger.started:
                    break  # nothing has arrived, and a first compile may take long
                supervisor.drain()
            supervisor.serve(TICK_S)
            if supervisor.done:
                break
            self._tick(tick)
        return "stopped" if stops.count else "finished"

    def _tick(self, tick: int) -> None:
        if tick % BOARD_TICKS == 0:
            self._health = self._board.health()
        self._steering.govern(self._health)
        self._journal.note_own(self._keeper.conditions)
        self._server.serve(self._status, self._steering.change)
        self._report_progress()
        if tick == SLOW_START_TICKS and not self._supervisor.ledger.started:
            self._reports.post("start", SlowStart())
        if tick % STATUS_TICKS == 1:
            self._supervisor.publish("status", encode(self._status()))
        if self._saves_sortie() or tick % SUMMARY_TICKS == 0:
            self._summaries.post("summary", self._journal.summary())

    def _saves_sortie(self) -> bool:
        """See to any landing, and say whether a sortie has just been saved."""
        if self._setup.job.rate is None:  # the end of the recording is not far off
            return False
        state = self._journal.ingest_state()
        if not self._landings.advance(state.itinerary.landings, state.next_pulse):
            return False
        self._journal.sorties_saved = saved = self._landings.saved
        self._reports.post("saved", Saved(saved - 1))
        return True

    def _note(self, account: Account, commit: Commit) -> None:
        self._journal.note(account, commit)
        self._steering.note(account, commit)
        if commit.record and account.records_made == 1:  # the first do not wait for a tick
            self._report_progress()

    def _status(self) -> Status:
        return Status(
            **asdict(self._journal.totals()),
            **asdict(self._steering.status()),
            run=str(Path(self._setup.job.out).absolute()).encode(errors="replace").decode(),
            board=self._health,
            stages=self._journal.stages(self._server.counters),
        )

    def _report_progress(self) -> None:
        if self._supervisor.ledger.started:
            self._reports.post("progress", self._journal.progress())

    def _tell_service(self, stopping: bool) -> None:
        ready, status = self._supervisor.ledger.started, "starting the stages"
        if ready:
            progress = self._journal.progress()
            status = f"{progress.pulses:,} pulses in, {progress.lost:,} lost: {self._setup.job.out}"
        self._service.alive(status, ready=ready, stopping=stopping)

    def _close(self, ended: Ending, error: str | None = None) -> dict[str, Any]:
        self._tell_service(stopping=True)
        self._report_progress()
        self._supervisor.halt()
        self._landings.close(PATIENCE_S)
        self._journal.note_end()
        summary = self._journal.summary(ended, error)
        self._store_last(summary)  # first, for subscribers that then read the folder
        self._server.close()
        self._supervisor.publish("end", encode(summary))
        with suppress(RunError):  # the outcome stands, whatever becomes of telemetry now
            self._supervisor.dismiss_observer(PATIENCE_S)
        self._reports.close(PATIENCE_S)
        if self._reports.error and not isinstance(self._reports.error, OSError):  # a closed pipe
            log.error("progress could not be reported", exc_info=self._reports.error)
        return summary

    def _store_last(self, summary: dict[str, Any]) -> None:
        """Write the last summary, and answer requests meanwhile, since a busy disk can be slow."""
        self._summaries.post("summary", summary)
        deadline_s = time.monotonic() + DISK_PATIENCE_S
        while not self._summaries.close(TICK_S) and time.monotonic() < deadline_s:
            self._server.serve(self._status, self._steering.change)


def run_pipeline(
    job: Job, report: Callable[[Event], None], keep_empty: bool = True
) -> dict[str, Any]:
    """Image the job into a new run folder, and return its summary.

    `report` is called on another thread, and may block or fail without harm to the run. Unless
    told to `keep_empty`, a run that ends with no pulse removes its folder.
    """
    with StopRequests() as stops:
        _check(job)
        paced = job.rate is not None
        if job.recording is None:  # before a simulator builds its scene
            plan = memory_plan(job.mode, paced)
        with closing(job.open_source()) as source:
            if job.recording is not None:
                plan = memory_plan(job.mode, paced, source.dtype)
            found = job.mode.preflight(source.dtype)  # refuse it now, if at all
        utc_s = flown_utc_s(job)
        release_idle_memory()
        with ExitStack() as afterwards, _supervisor(plan) as supervisor:
            server = afterwards.enter_context(closing(ControlServer(job.config.control)))
            was_there = os.path.lexists(job.out)
            folder = RunFolder.create(Path(job.out), job.config, utc_s)
            setup = Setup(
                job=job,
                batch=plan.batch,
                gate=plan.gate,
                telemetry_address=supervisor.address + TELEMETRY_SUFFIX,
                control=job.config.control,
                telemetry_path=str(folder.telemetry_path),
            )
            run = _Run(supervisor, server, setup, plan, found, report)
            afterwards.enter_context(_discarded_if_empty(run, folder, was_there, keep_empty))
            return run.complete(stops)


def _check(job: Job) -> None:
    for name, value in (("rate", job.rate), ("seconds", job.seconds)):
        if value is not None and not (math.isfinite(value) and value > 0):
            raise InputError(f"{name} = {value:g}: expected a number above 0")
    for path in (job.out, job.recording or "", *job.later):
        if path.encode(errors="replace").decode() != path:
            raise InputError(f"the name {path!r} is not UTF-8: rename it")


@contextmanager
def _discarded_if_empty(
    run: _Run, folder: RunFolder, was_there: bool, keep: bool
) -> Iterator[None]:
    """Remove the folder of a run that got no pulse, or a service without its radio piles them up.

    That of a refused run goes in spite of `keep`, so that the corrected command can use its name.
    """
    try:
        yield
    except InputError:
        keep = False
        raise
    finally:
        with suppress(OSError):
            # Pulses are recorded as they come, and counted only once they have been placed.
            recorded = folder.path.glob(f"{RECORDING_NAME}.*-data")
            if not (keep or run.pulses or any(path.stat().st_size for path in recorded)):
                for entry in folder.path.iterdir():  # it was empty, so all of this is the run's
                    (shutil.rmtree if entry.is_dir() else os.unlink)(entry)
                if not was_there:
                    folder.path.rmdir()


def _supervisor(plan: MemoryPlan) -> Supervisor:
    layout = StageChain(STAGES_PROGRAM, CHAIN, plan.ring_bytes, OBSERVER, LIGHTEST_FIRST)
    try:
        return Supervisor(layout)
    except OSError as error:
        raise RunError(f"cannot set aside {sum(plan.ring_bytes) >> 20} MiB: {error}") from error
