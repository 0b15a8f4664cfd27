"""Finishes each sortie while the run goes on, so that the battery can be pulled after a landing.

Ingest says when it has passed on a sortie's last pulse. Once the later stages have dealt with that,
the run folder is flushed to its device and the picture is drawn.
"""

import ctypes
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from onboard.pipeline.job import Job
from onboard.pipeline.picture import LEAST_MIB, NO_MEMORY, PICTURE, proc_mib
from onboard.runtime.ledger import Ledger
from onboard.runtime.messages import encode
from onboard.runtime.processes import child_environment
from onboard.runtime.supervisor import Supervisor

PICTURE_PROGRAM = "onboard.pipeline.picture"
PICTURE_PATIENCE_S = 300.0

_libc = ctypes.CDLL(None, use_errno=True)


class Watermark:
    """Tells when all that was in the rings at one moment has passed through every stage."""

    def __init__(self, ledger: Ledger) -> None:
        self._pairs = list(pairwise(ledger.chain))
        self._records = ledger.chain[0].records_made  # that the next stage has to get through

    def has_passed(self) -> bool:
        """Say whether every stage has finished with those items, or waits for more input."""
        while self._pairs:
            maker, taker = self._pairs[0]
            assert taker.input, "a ring joins them"
            released = maker.records_made - len(taker.input.records)
            if released < self._records and not taker.is_stuck_for("input"):
                return False
            self._records = taker.records_made
            del self._pairs[0]
        return True


class Landings:
    """Saves the sorties that have ended. The slow part runs on a thread, one landing at a time."""

    def __init__(self, supervisor: Supervisor, job: Job, warn: Callable[[str], None]) -> None:
        self.saved = 0  # sorties
        self._supervisor, self._job, self._warn = supervisor, job, warn
        self._begun = 0
        self._watermark: Watermark | None = None
        self._saving: _Saving | None = None

    def advance(self, landings: int, pulses: int) -> bool:
        """Go on, given how many `landings` ingest has passed. Returns True when more are saved."""
        if saving := self._saving:
            if saving.is_alive():
                return False
            self._saving = None
            for text in saving.warnings:
                self._warn(text)
            if saving.is_flushed:
                self.saved = self._begun
            return saving.is_flushed
        if landings > self._begun and not self._watermark:
            self._begun, self._watermark = landings, Watermark(self._supervisor.ledger)
        if self._watermark and self._watermark.has_passed():
            self._watermark, self._saving = None, _Saving(self._job, pulses, self._spare_mib)
            self._saving.start()
        return False

    def close(self, patience_s: float) -> None:
        """Give up a picture that is being drawn, since the end of the run draws its own."""
        if self._saving:
            self._saving.cancel()
            self._saving.join(patience_s)

    def _spare_mib(self) -> float:
        """What the budget leaves now, counting the rings in full, since they may yet be filled."""
        rings = (account.input for account in self._supervisor.ledger.chain)
        used_mib = sum(ring.capacity for ring in rings if ring) / 2**20
        stages = [child.pid for child in [*self._supervisor.children.values()]]
        for pid in (os.getpid(), self._supervisor.forker.pid, *stages):
            with suppress(OSError, KeyError):  # it is being restarted
                sizes_mib = proc_mib(Path(f"/proc/{pid}/smaps_rollup"))
                used_mib += sizes_mib["Pss"] - sizes_mib.get("Pss_Shmem", 0)
        return self._job.config.budget.memory_mib - used_mib


class _Saving(threading.Thread):
    """Flushes the run folder, draws the picture, and flushes that too."""

    def __init__(self, job: Job, pulses: int, spare_mib: Callable[[], float]) -> None:
        super().__init__(daemon=True)
        self.warnings: list[str] = []
        self.is_flushed = False
        self._job, self._pulses, self._spare_mib = job, pulses, spare_mib
        self._folder = Path(job.out)
        self._lock = threading.Lock()
        self._is_cancelled = False
        self._process: subprocess.Popen[bytes] | None = None

    def run(self) -> None:
        try:
            _flush(self._folder)  # first, since the picture can be drawn again and nothing else can
            if (cause := self._draw()) and not self._is_cancelled:
                self.warnings.append(f"{PICTURE} is left until the run ends: {cause}")
            _flush(self._folder)
            self.is_flushed = True
        except OSError as error:
            self.warnings.append(f"the sortie may not be safe on the disk: {error.strerror}")

    def cancel(self) -> None:
        with self._lock:
            self._is_cancelled = True
            if self._process:
                self._process.kill()

    def _draw(self) -> str | None:
        """Draw the picture, or return why that failed."""
        if (spare_mib := self._spare_mib()) < LEAST_MIB:
            return NO_MEMORY
        with self._lock:
            if self._is_cancelled:
                return None
            try:
                self._process = process = subprocess.Popen(
                    [sys.executable, "-P", "-m", PICTURE_PROGRAM],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    env=child_environment(),
                    process_group=0,  # Ctrl-C is for the supervisor
                )
            except OSError as error:
                return error.strerror
        with process:
            try:
                order = encode((self._job, self._pulses, spare_mib))
                said = process.communicate(order, PICTURE_PATIENCE_S)[0]
            except subprocess.TimeoutExpired:
                process.kill()
                said = b"it takes too long"
        if not process.returncode:
            return None
        for partial in self._folder.glob(f".{PICTURE}.*"):
            partial.unlink(missing_ok=True)
        return said.decode(errors="replace").strip().rpartition("\n")[2] or "its process was killed"


def _flush(folder: Path) -> None:
    """Write out all that waits for the folder's device. One call does for thousands of tiles."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if _libc.syncfs(descriptor):
            number = ctypes.get_errno()
            raise OSError(number, os.strerror(number))
    finally:
        os.close(descriptor)
