"""Records a flight's raw pulses, fixes and legs for replay, on a thread of ingest.

Imaging comes first: the recorder stops before it would hold ingest back or fill the disk.
"""

import json
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from mmap import ACCESS_READ, mmap
from pathlib import Path
from queue import Empty, SimpleQueue
from shutil import disk_usage

import msgspec
from msgspec.structs import replace
from numpy.typing import DTypeLike, NDArray

from onboard.config.settings import BaseConfig, RadarConfig, has_autopilot, with_stored_nav
from onboard.config.source import Record
from onboard.formats.atomic import atomic_write, sync_folder
from onboard.geometry.geodesy import Origin
from onboard.geometry.leg import Stretch
from onboard.nav.fixes import Fixes
from onboard.nav.sorties import SORTIES_ENDING, Sortie, StoredSorties, sortie_at
from onboard.nav.stored_legs import LEGS_ENDING, is_whole, settings_line, stretch_line
from onboard.nav.table import write_csv
from onboard.products.disk import RAW, cause_of, shortage
from onboard.products.folder import RECORDING_NAME
from onboard.sources.recordings.sigmf_writer import SigmfWriter

_SYNC_S = 2.0
_LEAD_S = 5.0  # of pulses that are kept through a pause, since news of an arming comes late
_RESUMING_BYTES = 4 << 20  # of room, so that a disk at its limit does not start and stop

RETRY_S = 2.0
PATIENCE_S = 20.0  # at the end, for the disk to take what is waiting


class _RecordingFiles:
    """The SigMF recording, its nav, legs and sorties, as the recorder's thread writes them.

    A restarted ingest goes on in the same files, from `next_pulse`, the first not yet placed.
    """

    def __init__(
        self,
        folder: Path,
        config: BaseConfig,
        dtype: DTypeLike,
        has_nav: bool,
        next_pulse: int,
        stack: ExitStack,
    ) -> None:
        self.placed_stop = next_pulse  # the stored legs are whole up to this pulse
        stem = folder / RECORDING_NAME
        self._nav_path, legs_path = Path(f"{stem}.nav.csv"), Path(f"{stem}{LEGS_ENDING}")
        nav = f"./{self._nav_path.name}" if has_nav else None
        config = replace(with_stored_nav(config, nav), record=Record())
        self.pulses = stack.enter_context(SigmfWriter(stem, config, dtype, resume=True))
        self._recorded_s = _last_fix_s(self._nav_path)
        self._legs = stack.enter_context(legs_path.open("ab"))
        is_new = not self._legs.truncate(_placed_bytes(legs_path, next_pulse))
        if is_new and isinstance(config, RadarConfig):
            self._legs.write(settings_line(config))
        self._sorties_path = Path(f"{stem}{SORTIES_ENDING}")
        self._stored = StoredSorties.read(self._sorties_path)
        sync_folder(folder)
        self._synced_s = time.monotonic()

    def write_fixes(self, fixes: Fixes, origin: Origin | None) -> None:
        new = ~(fixes.time_s <= self._recorded_s)  # after a restart a file gives them all again
        write_csv(self._nav_path, Fixes(*(column[new] for column in fixes)), origin)

    def write_stretches(self, stretches: list[Stretch]) -> None:
        self._legs.writelines(map(stretch_line, stretches))
        self._legs.flush()
        self.placed_stop = stretches[-1].stop

    def write_sorties(self, sorties: list[Sortie]) -> None:
        self._store(replace(self._stored, sorties=sorties))

    def write_pause(self, stop: int) -> None:
        """Note that the pulses from the last one written up to `stop` are left out on purpose."""
        if (first := self.pulses.next_pulse) < stop:
            self._store(replace(self._stored, paused=[*self._stored.paused, (first, stop)]))

    def _store(self, stored: StoredSorties) -> None:
        if stored != self._stored:
            with atomic_write(self._sorties_path) as file:
                file.write(msgspec.json.encode(stored) + b"\n")
            self._stored = stored

    def sync_if_due(self) -> None:
        """Sync often, so a power cut costs seconds and a slow disk shows before memory fills."""
        if time.monotonic() - self._synced_s > _SYNC_S:
            for path in filter(Path.exists, (self.pulses.data_path, self._nav_path)):
                with path.open("rb") as file:
                    os.fdatasync(file.fileno())
            os.fdatasync(self._legs.fileno())
            self._synced_s = time.monotonic()


def _placed_bytes(path: Path, next_pulse: int) -> int:
    """Return how much of the stored legs to keep. Pulses from `next_pulse` on are placed afresh."""
    for end, line in _lines_backwards(path):
        stored = json.loads(line) if is_whole(line) else {"first": math.inf}
        if "first" not in stored or stored["first"] < next_pulse:
            return end
    return 0


def _last_fix_s(path: Path) -> float:
    for _, line in _lines_backwards(path):
        with suppress(ValueError):
            return float(line.partition(b",")[0])
    return -math.inf


def _lines_backwards(path: Path) -> Iterator[tuple[int, bytes]]:
    """Yield the offset of each whole line's end, and the line, from the last to the first."""
    if not (path.exists() and path.stat().st_size):
        return
    with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as text:
        end = text.rfind(b"\n") + 1
        while end:
            start = text.rfind(b"\n", 0, end - 1) + 1
            yield end, text[start:end]
            end = start


_Task = Callable[[_RecordingFiles], None]


class Recorder:
    """Queues what ingest gives it for a thread that writes it to the run folder.

    No method but `close` waits, and none raises. Trouble with the disk stops the recording, and is
    a condition until the disk works again. Recording then goes on in the same files, after a gap.
    """

    def __init__(
        self, folder: Path, config: BaseConfig, dtype: DTypeLike, has_nav: bool, next_pulse: int
    ) -> None:
        self.warnings: list[str] = []  # whoever reports them removes them
        self.conditions: dict[str, str] = {}  # what is wrong now, by name
        self._limits = config.record
        self._timing = config.feed.timing
        self._tasks: SimpleQueue[_Task | None] = SimpleQueue()
        self._given_bytes = self._written_bytes = 0  # each belongs to one thread
        self._given_stop = self._written_stop = next_pulse
        self._stopped = False
        self._pauses = config.record.pause_on_ground and has_autopilot(config)
        self._sorties: list[Sortie] = []
        self._lead: deque[tuple[int, NDArray]] = deque()  # the latest pulses of a pause
        self._lead_bytes = 0
        self._folder, self._closing = folder, threading.Event()
        opening = partial(_RecordingFiles, folder, config, dtype, has_nav)
        self._thread = threading.Thread(target=self._run, args=(opening, next_pulse), daemon=True)
        self._thread.start()

    def add_pulses(self, first: int, samples: NDArray) -> None:
        if self._stopped:
            return
        times_s = self._timing.time_s(first), self._timing.time_s(first + len(samples))
        if self._pauses and sortie_at(self._sorties, *times_s) is None:
            self._hold_back(first, samples.copy())
            return
        if self._lead:
            self._tasks.put(partial(_RecordingFiles.write_pause, stop=self._lead[0][0]))
            while self._lead:
                self._give(*self._lead.popleft())
            self._lead_bytes = 0
        self._give(first, samples.copy())

    def _hold_back(self, first: int, samples: NDArray) -> None:
        """Keep the last few seconds of a pause, in at most half of the buffer."""
        lead, most_bytes = self._lead, self._limits.buffer_mib << 19
        lead.append((first, samples))
        self._lead_bytes += samples.nbytes
        from_pulse = first - _LEAD_S * self._timing.mean_rate_hz
        while len(lead) > 1 and (lead[0][0] < from_pulse or self._lead_bytes > most_bytes):
            self._lead_bytes -= lead.popleft()[1].nbytes

    def _give(self, first: int, samples: NDArray) -> None:
        waiting_bytes = self._given_bytes - self._written_bytes
        if not self._stopped and waiting_bytes > self._limits.buffer_mib << 20:
            self._stop(self._given_stop, "the disk is too slow for record.buffer_mib")
        if not self._stopped:
            self._given_bytes += samples.nbytes
            self._given_stop = first + len(samples)
            self._tasks.put(partial(self._write_pulses, first, samples))

    # Pulses that were recorded still need their fixes and places after a stop.
    def add_fixes(self, fixes: Fixes, origin: Origin | None) -> None:
        if len(fixes.time_s) and self._wants(self._timing.pulse_at(fixes.time_s[0] - 1)):
            self._tasks.put(lambda files: files.write_fixes(fixes, origin))

    def add_stretches(self, stretches: list[Stretch]) -> None:
        if stretches and self._wants(stretches[0].first):
            self._tasks.put(lambda files: files.write_stretches(stretches))

    def set_sorties(self, sorties: list[Sortie]) -> None:
        self._sorties = sorties
        self._tasks.put(lambda files: files.write_sorties(sorties))

    def mark(self) -> Callable[[], bool]:
        """Return a function that says whether all that is queued now is written, or given up."""
        reached = threading.Event()
        self._tasks.put(lambda _: reached.set())
        return lambda: reached.is_set() or self._stopped or not self._thread.is_alive()

    def close(self) -> None:
        if self._lead and not self._sorties:
            self.warnings.append(
                "no pulse was recorded: record.pause_on_ground is set, and nothing was armed"
            )
        self._tasks.put(None)
        self._closing.set()
        self._thread.join(PATIENCE_S)
        if self._thread.is_alive():
            self._stop(self._written_stop, "the disk does not answer")

    def _wants(self, pulse: float) -> bool:
        return self._thread.is_alive() and (not self._stopped or pulse < self._given_stop)

    def _stop(self, pulse: int, reason: str) -> None:
        self._stopped = True
        time_s = self._timing.time_s(pulse)
        text = f"recording stopped at {time_s:.1f} s, and imaging goes on: {reason}"
        self.conditions = {"recording_stopped": text}

    def _shortage(self, size_bytes: int) -> str | None:
        """Say why the disk has no room for `size_bytes` more, or return None if it has."""
        if disk_usage(self._folder).free - size_bytes < self._limits.keep_free_mib << 20:
            return "the disk has only record.keep_free_mib left"
        return shortage(self._folder, RAW, size_bytes)

    def _write_pulses(self, first: int, samples: NDArray, files: _RecordingFiles) -> None:
        if reason := self._shortage(samples.nbytes):
            self._stop(self._written_stop, reason)
        else:
            known = max(0, files.pulses.next_pulse - first)  # from before a restart or a failure
            if known < len(samples):
                files.pulses.write(first + known, samples[known:])
            self._written_stop = first + len(samples)
        self._written_bytes += samples.nbytes

    def _next_task(self) -> _Task | None:
        """Wait for a task. Meanwhile, end a stop if the disk has caught up and has room."""
        while True:
            with suppress(Empty):
                return self._tasks.get(timeout=RETRY_S)
            if self._stopped and not self._shortage(_RESUMING_BYTES):
                self._stopped, self.conditions = False, {}

    def _run(self, opening: Callable[[int, ExitStack], _RecordingFiles], placed_stop: int) -> None:
        """Do the tasks in order. One that the disk fails is tried again, in reopened files."""
        task: _Task | None = None
        while True:
            is_last_try = self._closing.is_set()
            try:
                with ExitStack() as stack:
                    files = opening(placed_stop, stack)
                    while task := task or self._next_task():
                        task(files)
                        task, placed_stop = None, files.placed_stop
                        files.sync_if_due()
                return
            except OSError as error:
                self._stop(self._written_stop, cause_of(error, self._folder))
            except Exception as error:
                self._stop(self._written_stop, str(error))
                return
            if is_last_try:
                return
            self._closing.wait(RETRY_S)
