"""Moves large files past the page cache, for a third of the CPU and none of the memory.

Where a system or a file system cannot, they go the usual way.
"""

import errno
import fcntl
import os
from collections.abc import Callable, Iterable
from functools import cache
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from onboard.products.scratch import PAGE_BYTES, Scratch

_CHUNK_BYTES = 1 << 20


def write_direct(file: BinaryIO, parts: Iterable[bytes | memoryview]) -> None:
    """Fill an empty file."""
    chunk, filled = _chunk(), 0
    for part in parts:
        rest = np.frombuffer(part, np.uint8)
        while len(rest):
            size = min(len(rest), len(chunk) - filled)
            chunk[filled : filled + size] = rest[:size]
            rest, filled = rest[size:], filled + size
            if filled == len(chunk):
                _transfer(os.writev, file, chunk)
                filled = 0
    _transfer(os.writev, file, chunk[:filled])


def read_direct(file: BinaryIO, size_bytes: int, buffer: Scratch) -> NDArray:
    """The first bytes of a file that was just opened, or all of a shorter one."""
    content = buffer((size_bytes,), np.uint8)
    return content[: _transfer(os.readv, file, content)]


@cache
def _chunk() -> NDArray:
    return Scratch()((_CHUNK_BYTES,), np.uint8)


def _transfer(move: Callable[..., int], file: BinaryIO, content: NDArray) -> int:
    """Only whole pages can go directly. Returns the bytes moved."""
    descriptor, done = file.fileno(), 0
    flags = fcntl.fcntl(descriptor, fcntl.F_GETFL)
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, flags | getattr(os, "O_DIRECT", 0))
        done = move(descriptor, [content[: len(content) - len(content) % PAGE_BYTES]])
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
    finally:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, flags)
    while done < len(content) and (more := move(descriptor, [content[done:]])):
        done += more
    return done
