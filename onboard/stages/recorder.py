"""Records a flight on a thread of its own, and gives up before it would hold ingest back."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from shutil import disk_usage

from numpy.typing import DTypeLike, NDArray

from onboard.config.modes import AnyConfig
from onboard.coordinates.leg import Origin, Stretch
from onboard.nav.fixes import Fixes
from onboard.products.disk import RAW, has_room
from onboard.stages.recording_files import RecordingFiles

PATIENCE_S = 20.0  # at the end, for the disk to take what is waiting


class Recorder:
    """No method but `close` waits, and none raises: trouble ends the recording with a warning."""

    def __init__(
        self, folder: Path, config: AnyConfig, dtype: DTypeLike, has_nav: bool, next_pulse: int
    ) -> None:
        self.warnings: list[str] = []  # whoever reports them removes them
        self._limits = config.record
        self._prf_hz = config.feed.rate_hz
        self._tasks: SimpleQueue[Callable[[RecordingFiles], None] | None] = SimpleQueue()
        self._given_bytes = self._written_bytes = 0  # each belongs to one thread
        self._given_stop = self._written_stop = next_pulse
        self._stopped = False
        opening = partial(RecordingFiles, folder, config, dtype, has_nav, next_pulse)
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
            self._tasks.put(lambda files: files.write_fixes(fixes, origin))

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

    def _write_pulses(self, first: int, samples: NDArray, files: RecordingFiles) -> None:
        if disk_usage(files.folder).free < self._limits.keep_free_mib << 20:
            self._stop(self._written_stop, "the disk has less than record.keep_free_mib left")
        elif not has_room(files.folder, RAW, samples.nbytes):
            self._stop(self._written_stop, "what is left of the disk is kept for the image")
        else:
            known = max(0, files.pulses.next_pulse - first)  # from the ingest before this one
            if known < len(samples):
                files.pulses.write(first + known, samples[known:])
            self._written_stop = first + len(samples)
        self._written_bytes += samples.nbytes

    def _run(self, opening: Callable[[ExitStack], RecordingFiles]) -> None:
        try:
            with ExitStack() as stack:
                files = opening(stack)
                while task := self._tasks.get():
                    task(files)
                    files.sync_if_due()
        except Exception as error:
            self._stopped = False
            self._stop(self._written_stop, getattr(error, "strerror", None) or str(error))
