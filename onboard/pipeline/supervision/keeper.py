"""The supervisor's care of the run folder: the summary, the flushes, and the disk's state."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from onboard.errors import RunError
from onboard.formats.atomic import prepare_to_sync, sync_folder
from onboard.formats.revisions import Revisions
from onboard.products.disk import IMAGE, TILES, cause_of, shortages
from onboard.products.folder import RunFolder

MAP_S = 26.0  # from one sync of the tiles and the relief's sheets to the next, at least


class FolderKeeper:
    """Every few seconds, brings the folder to a state that would survive a power cut.

    The stages append to their logs and redraw the map without waiting for the disk. Flushing here
    writes each file once, however often it has changed. It may block, so it runs on a thread.
    """

    def __init__(self, folder: RunFolder, clock: Callable[[], float] = time.monotonic) -> None:
        self.conditions: dict[str, str] = {}  # replaced whole, so that any thread may read it
        self._folder, self._clock = folder, clock
        self._flushed: dict[Path, tuple[int, int]] = {}  # the inode and size of each log
        self._map_due_s = clock() + MAP_S

    def begin(self) -> None:
        """Take over the syncing of the map, until a summary says that the run has ended."""
        for files in self._folder.revisions:
            files.begin()

    def store(self, summary: dict[str, Any]) -> None:
        """Flush what is due and write the summary, or raise a RunError that names the cause."""
        path = self._folder.path
        try:
            if summary.get("ended"):
                self._store_last(summary)
            else:
                self._store_next(summary)
        except OSError as error:
            cause = cause_of(error, path)
            # A disk that refuses so small a file takes no product, even if none has been tried.
            self.conditions = {it.condition: f"{cause}: {it.loss}" for it in (IMAGE, TILES)}
            raise RunError(cause) from error
        self.conditions = shortages(path)

    def _store_next(self, summary: dict[str, Any]) -> None:
        """The summary's sync commits the file system's journal, once for all of the files."""
        due = self._due()
        with suppress(OSError):  # what follows will fail too
            paths = (files.folder / name for files, names in due for name in names)
            prepare_to_sync([*self._folder.log_paths, *paths])
        try:
            self._folder.write_summary(summary)
        finally:
            self._flush_logs()
        for files, names in due:
            files.save(names)

    def _store_last(self, summary: dict[str, Any]) -> None:
        self._flush_logs()
        try:
            for files in self._folder.revisions:
                files.end()
        finally:
            self._folder.write_summary(summary)

    def _due(self) -> list[tuple[Revisions, list[str]]]:
        """The map's index, lists and pictures are small, and are due every time."""
        tiles, _ = self._folder.revisions
        if self._clock() < self._map_due_s:
            return [(tiles, [name for name in tiles.unsaved() if "/" not in name])]
        self._map_due_s = self._clock() + MAP_S
        return [(files, files.unsaved()) for files in self._folder.revisions]

    def _flush_logs(self) -> None:
        for log in self._folder.log_paths:
            # It is not there yet, or the summary fails too.
            with suppress(OSError), log.open("rb") as file:
                status = os.fstat(file.fileno())
                inode, size = self._flushed.get(log, (None, 0))
                if (inode, size) != (status.st_ino, status.st_size):
                    os.fdatasync(file.fileno())
                if inode != status.st_ino:
                    sync_folder(log.parent)
                self._flushed[log] = status.st_ino, status.st_size
