"""Runs a job through the five processes."""

import math
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from onboard.errors import InputError, RunError
from onboard.products.folder import RunFolder
from onboard.runtime.signals import StopRequests
from onboard.runtime.supervisor import Layout, Supervisor
from onboard.sources.feeds import open_feed
from onboard.stages.addresses import TELEMETRY_SUFFIX
from onboard.stages.control import ControlDesk
from onboard.stages.memory import MemoryPlan, memory_plan
from onboard.stages.modes import mode_for
from onboard.stages.reports import Notice
from onboard.stages.run import Event, Run, SlowStart
from onboard.stages.survey import survey
from onboard.stages.table import CHAIN, LIGHTEST_FIRST, OBSERVER, Job, Setup

__all__ = ["Event", "Job", "Notice", "SlowStart", "run_pipeline"]


def run_pipeline(job: Job, report: Callable[[Event], None]) -> dict[str, Any]:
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
            desk = afterwards.enter_context(closing(ControlDesk(job.config.control)))
            was_there = os.path.lexists(job.out)
            folder = RunFolder.create(Path(job.out), job.config)
            afterwards.enter_context(_discarded_if_refused(folder, was_there))
            setup = Setup(
                job=job,
                mode=mode,
                batch=plan.batch,
                gate=plan.gate,
                telemetry_address=supervisor.address + TELEMETRY_SUFFIX,
                telemetry_path=str(folder.telemetry_path),
            )
            return Run(supervisor, desk, setup, plan, found, report).complete(stops)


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
    layout = Layout("onboard.stages", CHAIN, plan.ring_bytes, OBSERVER, LIGHTEST_FIRST)
    try:
        return Supervisor(layout)
    except OSError as error:
        raise RunError(f"cannot set aside {sum(plan.ring_bytes) >> 20} MiB: {error}") from error
