"""Moves large arrays past the page cache, for a third of the CPU and none of the memory.

Only whole pages of a file can go that way, to or from whole pages of memory. The rest goes the
usual way, as does everything on a file system that cannot do otherwise.
"""

import errno
import fcntl
import os
from collections.abc import Callable
from typing import BinaryIO

from numpy.typing import NDArray

PAGE_BYTES = 4096

Move = Callable[[int, list[memoryview]], int]  # os.readv or os.writev


def write_direct(file: BinaryIO, array: NDArray) -> None:
    file.flush()
    _transfer(os.writev, file.fileno(), array)


def read_direct(file: BinaryIO, array: NDArray) -> int:
    """From an unbuffered file. Returns the bytes read."""
    return _transfer(os.readv, file.fileno(), array)


def _transfer(move: Move, descriptor: int, array: NDArray) -> int:
    content = array.reshape(-1).view("u1")
    done = _cached(move, descriptor, content[: -content.ctypes.data % PAGE_BYTES])
    pages = (len(content) - done) // PAGE_BYTES
    done += _direct(move, descriptor, content[done : done + pages * PAGE_BYTES])
    return done + _cached(move, descriptor, content[done:])


def _direct(move: Move, descriptor: int, content: NDArray) -> int:
    flags = fcntl.fcntl(descriptor, fcntl.F_GETFL)
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, flags | getattr(os, "O_DIRECT", 0))
        return move(descriptor, [content.data])
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
        return 0
    finally:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, flags)


def _cached(move: Move, descriptor: int, content: NDArray) -> int:
    done = 0
    while done < len(content) and (more := move(descriptor, [content[done:].data])):
        done += more
    return done
