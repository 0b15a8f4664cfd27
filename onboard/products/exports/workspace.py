"""Room on disk for an export's unfinished work."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO


@contextmanager
def workspace(file: BinaryIO) -> Iterator[Path]:
    """A folder beside `file`, since a board's temporary folder often lies in memory."""
    with TemporaryDirectory(prefix=".export-", dir=Path(file.name).absolute().parent) as folder:
        yield Path(folder)
