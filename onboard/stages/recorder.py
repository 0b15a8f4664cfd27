"""Records a flight on a thread of its own, and gives up before it would hold ingest back."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from shutil import disk_usage

from msgspec.structs import replace
from numpy.typing import DTypeLike, NDArray

from onboard.config.leg import Origin, Stretch
from onboard.config.record import Record
from onboard.config.settings import Config
from onboard.nav import decided
from onboard.nav.feeds import write_csv
from onboard.nav.fixes import Fixes
from onboard.sources.recordings.sigmf_files import DATA
from onboard.sources.recordings.sigmf_writer import SigmfWriter
from onboard.stages.table import LEGS_ENDING

PATIENCE_S = 20.0  # at the end, for the disk to take what is waiting
_SYNC_S = 2.0


class Recorder:
    """No method but `close` waits, and none raises: trouble ends the recording with a warning."""

    def __init__(self, folder: Path, config: Config, dtype: DTypeLike, has_nav: bool) -> None:
        self.warnings: list[str] = []  # whoever reports them removes them
        self._limits = config.record
        self._prf_hz = config.radar.prf_hz
        self._tasks: SimpleQueue[Callable[[_Files], None] | None] = SimpleQueue()
        self._given_bytes = self._written_bytes = 0  # each belongs to one thread
        self._given_stop = self._written_stop = 0
        self._stopped = False
        opening = partial(_Files, folder, config, dtype, has_nav)
        self._thread = threading.Thread(target=self._run, args=(opening,), daemon=True)
        self._thread.start()

    def add_pulses(self, first: int, samples: NDArray) -> None:
        waiting_bytes = self._given_bytes - self._written_bytes
        if waiting_bytes > self._limits.buffer_mib << 20:
            self._stop(self._given_stop, "the disk is too slow for record.buffer_mib")
        if not self._stopped:
            self._given_bytes += samples.nbytes
            self._given_stop = first + len(samples)
            self._tasks.put(partial(self._write_pulses, first, samples.copy()))

    # Pulses that were recorded still need their fixes and places after a stop.
    def add_fixes(self, fixes: Fixes, origin: Origin | None) -> None:
        if len(fixes.time_s) and self._wants(fixes.time_s[0] * self._prf_hz - self._prf_hz):
            self._tasks.put(lambda files: write_csv(files.nav_path, fixes, origin))

    def add_stretches(self, stretches: list[Stretch]) -> None:
        if stretches and self._wants(stretches[0].first):
            self._tasks.put(lambda files: files.write_stretches(stretches))

    def close(self) -> None:
        self._tasks.put(None)
        self._thread.join(PATIENCE_S)
        if self._thread.is_alive():
            self._stopped = False
            self._stop(self._written_stop, "the disk does not answer")

    def _wants(self, pulse: float) -> bool:
        return self._thread.is_alive() and (not self._stopped or pulse < self._given_stop)

    def _stop(self, pulse: int, reason: str) -> None:
        if not self._stopped:
            self._stopped = True
            self.warnings.append(
                f"recording stopped at {pulse / self._prf_hz:.1f} s, and imaging goes on: {reason}"
            )

    def _write_pulses(self, first: int, samples: NDArray, files: "_Files") -> None:
        if disk_usage(files.nav_path.parent).free < self._limits.keep_free_mib << 20:
            self._stop(self._written_stop, "the disk has less than record.keep_free_mib left")
        else:
            files.pulses.write(first, samples)
            self._written_stop = first + len(samples)
        self._written_bytes += samples.nbytes

    def _run(self, opening: Callable[[ExitStack], "_Files"]) -> None:
        try:
            with ExitStack() as stack:
                files = opening(stack)
                while task := self._tasks.get():
                    task(files)
                    files.sync_if_due()
        except Exception as error:
            self._stopped = False
            self._stop(self._written_stop, getattr(error, "strerror", None) or str(error))


class _Files:
    """An ingest that follows another in the same run starts a recording of its own."""

    def __init__(
        self, folder: Path, config: Config, dtype: DTypeLike, has_nav: bool, stack: ExitStack
    ) -> None:
        names = ("recording" if number == 1 else f"recording-{number}" for number in count(1))
        name = next(name for name in names if not (folder / f"{name}{DATA}").exists())
        self.nav_path = folder / f"{name}.nav.csv"
        nav = f"./{self.nav_path.name}" if has_nav else None
        config = replace(
            config,
            platform=replace(config.platform, nav=nav, nav_offset_s=None),
            simulation=replace(config.simulation, survey_legs=0),  # the nav is its track now
            record=Record(),
        )
        self.pulses = stack.enter_context(SigmfWriter(folder / name, config, dtype))
        self._legs = stack.enter_context((folder / f"{name}{LEGS_ENDING}").open("xb"))
        self._legs.write(decided.first_line(config))
        self._synced_s = time.monotonic()

    def write_stretches(self, stretches: list[Stretch]) -> None:
        self._legs.writelines(map(decided.stretch_line, stretches))
        self._legs.flush()

    def sync_if_due(self) -> None:
        """So that a power cut costs seconds, and a slow disk shows before memory is full of it."""
        if time.monotonic() - self._synced_s > _SYNC_S:
            for path in filter(Path.exists, (self.pulses.data_path, self.nav_path)):
                with path.open("rb") as file:
                    os.fdatasync(file.fileno())
            os.fdatasync(self._legs.fileno())
            self._synced_s = time.monotonic()
