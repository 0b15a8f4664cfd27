"""Runs a job through the five processes."""

import itertools
import logging
import math
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from onboard.errors import InputError, RunError
from onboard.products.folder import RunFolder
from onboard.runtime.codec import encode
from onboard.runtime.courier import Courier
from onboard.runtime.ledger import Account
from onboard.runtime.messages import Commit
from onboard.runtime.notify import ServiceManager
from onboard.runtime.signals import StopRequests
from onboard.runtime.supervisor import Layout, Supervisor
from onboard.sources.feeds import open_feed
from onboard.stages.control import ControlDesk
from onboard.stages.journal import Journal, Notice, Progress
from onboard.stages.memory import MemoryPlan, memory_plan
from onboard.stages.modes import mode_for
from onboard.stages.steering import Steering
from onboard.stages.subscriber import control_address, telemetry_address
from onboard.stages.survey import survey
from onboard.stages.table import CHAIN, OBSERVER, Job, Setup

__all__ = ["Job", "Notice", "Progress", "run_pipeline"]

TICK_S = 0.25
STATUS_TICKS = 2
SUMMARY_TICKS = 12
PATIENCE_S = 2.0  # at the end, for telemetry and for a blocked terminal
DISK_PATIENCE_S = 30.0

log = logging.getLogger(__name__)


def run_pipeline(job: Job, report: Callable[[Progress | Notice], None]) -> dict[str, Any]:
    """Image the job into a new run folder, and return its summary.

    `report` is called on another thread, and may block or fail without harm to the run.
    """
    with StopRequests() as stops:
        _check(job)
        mode = mode_for(job.config.mode, job.exact)
        plan = memory_plan(job.config, paced=job.rate is not None, exact=job.exact)
        with closing(open_feed(job.config, job.recording, job.seconds, mode.simulator)) as source:
            found = survey(job.config, source.dtype)  # refuse it now, if at all
        with ExitStack() as afterwards, _supervisor(plan) as supervisor:
            desk = ControlDesk(control_address(supervisor.address), job.config.control)
            afterwards.enter_context(desk)
            was_there = os.path.lexists(job.out)
            folder = RunFolder.create(Path(job.out), job.config)
            afterwards.enter_context(_discarded_if_refused(folder, was_there))
            setup = Setup(
                job=job,
                mode=mode,
                batch=plan.batch,
                telemetry_address=telemetry_address(supervisor.address),
                telemetry_path=str(folder.telemetry_path),
            )
            summaries = Courier(folder.write_summary)
            run = _Run(supervisor, setup, found.filters, Courier(report), summaries)
            run.steer(plan, desk)
            return run.complete(found.warnings, stops)


def _check(job: Job) -> None:
    for name, value in (("rate", job.rate), ("seconds", job.seconds)):
        if value is not None and not (math.isfinite(value) and value > 0):
            raise InputError(f"{name} = {value:g}: expected a number above 0")
    for path in (job.out, job.recording or ""):
        if path.encode(errors="replace").decode() != path:
            raise InputError(f"the name {path!r} is not UTF-8: rename it")


@contextmanager
def _discarded_if_refused(folder: RunFolder, was_there: bool) -> Iterator[None]:
    """A service that tries a missing radio again and again must not pile up folders."""
    try:
        yield
    except InputError:
        if folder.summary().get("pulses_in") == 0:
            with suppress(OSError):
                for entry in folder.path.iterdir():  # it was empty, so all of this is the run's
                    (shutil.rmtree if entry.is_dir() else os.unlink)(entry)
                if not was_there:
                    folder.path.rmdir()
        raise


def _supervisor(plan: MemoryPlan) -> Supervisor:
    try:
        return Supervisor(Layout("onboard.stages", CHAIN, plan.ring_bytes, OBSERVER))
    except OSError as error:
        raise RunError(f"cannot set aside {sum(plan.ring_bytes) >> 20} MiB: {error}") from error


class _Run:
    """The supervisor's part, from the first process to the last summary."""

    def __init__(
        self,
        supervisor: Supervisor,
        setup: Setup,
        filters: int,
        reports: Courier[Progress | Notice],
        summaries: Courier[dict[str, Any]],
    ) -> None:
        self._supervisor = supervisor
        self._setup = setup
        self._reports = reports
        self._summaries = summaries
        self._service = ServiceManager()
        self._is_flowing = False
        self._journal = Journal(supervisor, setup, filters, lambda note: reports.post(note, note))
        supervisor.on_restart = self._journal.note_restart

    def steer(self, plan: MemoryPlan, desk: ControlDesk) -> None:
        self._steering = Steering(self._supervisor, self._setup, plan, self._journal, desk)
        self._supervisor.on_commit = self._note

    def complete(self, warnings: list[str], stops: StopRequests) -> dict[str, Any]:
        try:
            for text in warnings:
                self._journal.warn(text)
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

    def _watch(self, stops: StopRequests) -> str:
        """Returns how the run ended."""
        supervisor, journal = self._supervisor, self._journal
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
            self._steering.tick()
            if supervisor.ledger.started:
                self._reports.post("progress", journal.progress())
            if tick % STATUS_TICKS == 1:
                supervisor.publish("status", encode(self._steering.status()))
            if tick % SUMMARY_TICKS == 0:
                self._summaries.post("summary", journal.summary())
        return "stopped" if stops.count else "finished"

    def _note(self, account: Account, commit: Commit) -> None:
        self._steering.note(account, commit)
        if commit.record and not self._is_flowing:  # the first pulses do not wait for a tick
            self._is_flowing = True
            self._reports.post("progress", self._journal.progress())

    def _tell_service(self, stopping: bool) -> None:
        ready, status = self._supervisor.ledger.started, "starting the stages"
        if ready:
            progress = self._journal.progress()
            status = f"{progress.pulses:,} pulses in, {progress.lost:,} lost: {self._setup.job.out}"
        self._service.alive(status, ready=ready, stopping=stopping)

    def _close(self, ended: str, error: str | None = None) -> dict[str, Any]:
        self._tell_service(stopping=True)
        supervisor, journal = self._supervisor, self._journal
        if supervisor.ledger.started:
            self._reports.post("progress", journal.progress())
        supervisor.halt()
        summary = journal.summary(ended, error)
        self._summaries.post("summary", summary)
        self._summaries.close(DISK_PATIENCE_S)  # first, for subscribers that then read the folder
        supervisor.publish("end", encode(summary))
        with suppress(RunError):  # the outcome stands, whatever becomes of telemetry now
            supervisor.dismiss_observer(PATIENCE_S)
        self._reports.close(PATIENCE_S)
        if self._reports.error and not isinstance(self._reports.error, OSError):  # a closed pipe
            log.error("progress could not be reported", exc_info=self._reports.error)
        return summary
