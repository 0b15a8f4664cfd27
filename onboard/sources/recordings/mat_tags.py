"""Checks an array in a MATLAB file of version 5 to 7, since SciPy crashes on a damaged tag."""

import struct
import zlib
from pathlib import Path

_HEAD_BYTES, _LABEL_BYTES = 128, 1024  # of the file; of an array's flags, shape and name at most
_COMPRESSED, _COMPLEX = 15, 0x800
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}


def check_array(path: Path, place: int, values: int) -> None:
    """Raises ValueError or struct.error unless the variable at `place` holds so many numbers."""
    most_bytes = 16 * values + _LABEL_BYTES
    with path.open("rb") as file:
        order = "<" if file.read(_HEAD_BYTES).endswith(b"IM") else ">"
        for _ in range(place):
            file.seek(struct.unpack(f"{order}II", file.read(8))[1], 1)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        body = memoryview(file.read(min(size, 2 * most_bytes)))
    if kind == _COMPRESSED:
        body = memoryview(zlib.decompressobj().decompress(body, most_bytes))[8:]
    (flags,), at = struct.unpack_from(f"{order}I", body, 8), 16
    for element in range(4 if flags & _COMPLEX else 3):  # shape, name, real and imaginary parts
        kind, size = struct.unpack_from(f"{order}II", body, at)
        if kind >> 16:  # a short element lies within its tag
            kind, size = kind & 0xFFFF, 0
        if at + 8 + size > len(body) or (element > 1 and kind not in _NUMERIC_TYPES):
            raise ValueError("its array does not hold the numbers that it announces")
        at += 8 + size + -size % 8
