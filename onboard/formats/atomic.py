"""Writes files that appear whole or not at all, and gives exports room for unfinished work."""

import ctypes
import io
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

_START, _FINISH = 2, 7  # flags of sync_file_range

_sync_file_range = getattr(ctypes.CDLL(None, use_errno=True), "sync_file_range", None)


@contextmanager
def atomic_write(path: Path | str, *, cached: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the name `path` once the block ends without an error.

    The data is synced before the rename, or a power cut could leave a name with no contents.
    The folder is not: losing the rename leaves the previous state, which is whole too.
    """
    # Plain text, since for a small file pathlib takes longer than the writing.
    folder, slash, name = os.fspath(path).rpartition(os.sep)
    partial = f"{folder}{slash}.{name[:50]}.{os.getpid()}.partial"
    try:
        with open(partial, "wb", io.DEFAULT_BUFFER_SIZE) as file:  # noqa: PTH123
            yield file
            file.flush()
            os.fsync(file.fileno())
            if not cached:
                drop_from_cache(file)
        os.replace(partial, path)  # noqa: PTH105
    except BaseException:
        with suppress(OSError):
            Path(partial).unlink()
        raise


def drop_from_cache(file: BinaryIO) -> None:
    """Free a file's pages, which keeps the page cache from growing with the flight."""
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def remove_partial_files(folder: Path) -> None:
    """Clear what a killed writer left. Only for a folder that no other process writes to."""
    with suppress(OSError):  # they do no harm, and a failing disk must not stop a restart
        for partial in folder.rglob(".*.partial"):
            partial.unlink(missing_ok=True)


def write_out(descriptor: int, *, wait: bool = False) -> None:
    """Start to send a file's data to the device, where the system can. That is not yet a sync."""
    if _sync_file_range:
        whole = ctypes.c_int64(0)
        if _sync_file_range(descriptor, whole, whole, _FINISH if wait else _START):
            number = ctypes.get_errno()
            raise OSError(number, os.strerror(number))


def prepare_to_sync(paths: Collection[Path | str]) -> None:
    """Send these files' data ahead, so that one commit of the journal will do for them all."""
    for wait in False, True:
        for descriptor in _opened(paths):
            write_out(descriptor, wait=wait)


def sync_together(paths: Collection[Path | str]) -> None:
    """Sync those of the files that exist."""
    prepare_to_sync(paths)
    for descriptor in _opened(paths):
        os.fdatasync(descriptor)


def _opened(paths: Collection[Path | str]) -> Iterator[int]:
    for path in paths:
        with suppress(FileNotFoundError), open(path, "rb", buffering=0) as file:  # noqa: PTH123
            yield file.fileno()


def sync_folder(path: Path) -> None:
    """Make the names in a folder survive a power cut, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def workspace(file: BinaryIO) -> Iterator[Path]:
    """A temporary folder beside `file`, since a board's usual one often lies in memory."""
    with TemporaryDirectory(prefix=".export-", dir=Path(file.name).absolute().parent) as folder:
        yield Path(folder)
