"""The files of a flight's recording. An ingest that follows another goes on in the same ones."""

import json
import math
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from mmap import ACCESS_READ, mmap
from pathlib import Path

from msgspec.structs import replace
from numpy.typing import DTypeLike

from onboard.config.modes import AnyConfig
from onboard.config.settings import Config
from onboard.config.stored_nav import with_stored_nav
from onboard.config.tables.record import Record
from onboard.coordinates.leg import Origin, Stretch
from onboard.nav import decided
from onboard.nav.fixes import Fixes
from onboard.nav.readers.table import write_csv
from onboard.products.atomic import sync_folder
from onboard.products.folder import RECORDING_NAME
from onboard.sources.recordings.sigmf_writer import SigmfWriter
from onboard.stages.table import LEGS_ENDING

_SYNC_S = 2.0


class RecordingFiles:
    """`next_pulse` is the first that has not been placed yet."""

    def __init__(
        self,
        folder: Path,
        config: AnyConfig,
        dtype: DTypeLike,
        has_nav: bool,
        next_pulse: int,
        stack: ExitStack,
    ) -> None:
        self.folder = folder
        stem = folder / RECORDING_NAME
        self._nav_path, legs_path = Path(f"{stem}.nav.csv"), Path(f"{stem}{LEGS_ENDING}")
        nav = f"./{self._nav_path.name}" if has_nav else None
        config = replace(with_stored_nav(config, nav), record=Record())
        self.pulses = stack.enter_context(SigmfWriter(stem, config, dtype, resume=True))
        self._recorded_s = _last_fix_s(self._nav_path)
        self._legs = stack.enter_context(legs_path.open("ab"))
        is_new = not self._legs.truncate(_decided_bytes(legs_path, next_pulse))
        if is_new and isinstance(config, Config):
            self._legs.write(decided.first_line(config))
        sync_folder(folder)
        self._synced_s = time.monotonic()

    def write_fixes(self, fixes: Fixes, origin: Origin | None) -> None:
        new = ~(fixes.time_s <= self._recorded_s)  # a file gives a successor all of them again
        write_csv(self._nav_path, Fixes(*(column[new] for column in fixes)), origin)

    def write_stretches(self, stretches: list[Stretch]) -> None:
        self._legs.writelines(map(decided.stretch_line, stretches))
        self._legs.flush()

    def sync_if_due(self) -> None:
        """So that a power cut costs seconds, and a slow disk shows before memory is full of it."""
        if time.monotonic() - self._synced_s > _SYNC_S:
            for path in filter(Path.exists, (self.pulses.data_path, self._nav_path)):
                with path.open("rb") as file:
                    os.fdatasync(file.fileno())
            os.fdatasync(self._legs.fileno())
            self._synced_s = time.monotonic()


def _decided_bytes(path: Path, next_pulse: int) -> int:
    """How much of the file stands. Pulses from `next_pulse` on will be placed afresh."""
    for end, line in _lines_backwards(path):
        stored = json.loads(line)
        if "first" not in stored or stored["first"] < next_pulse:
            return end
    return 0


def _last_fix_s(path: Path) -> float:
    for _, line in _lines_backwards(path):
        with suppress(ValueError):
            return float(line.partition(b",")[0])
    return -math.inf


def _lines_backwards(path: Path) -> Iterator[tuple[int, bytes]]:
    """Each whole line, with the place where it ends."""
    if not (path.exists() and path.stat().st_size):
        return
    with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as text:
        end = text.rfind(b"\n") + 1
        while end:
            start = text.rfind(b"\n", 0, end - 1) + 1
            yield end, text[start:end]
            end = start
