"""Walks the tagged elements of a MATLAB file of version 5 to 7, by MathWorks' "MAT-File Format".

SciPy crashes on a damaged tag, and cannot list the fields of a struct without loading it. Damage
raises ValueError, KeyError or struct.error here.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError

MAX_STRUCT_BYTES, MAX_DEPTH = 1 << 28, 16
_HEAD_BYTES, _LABEL_BYTES = 128, 1024  # of the file; of an array's flags, shape and name at most
_COMPRESSED, _STRUCT, _COMPLEX, _LOGICAL = 15, 2, 0x800, 0x200
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED_TYPES |= {12: "i8", 13: "u8"}
_INTEGERS = [f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")]
CLASS_NAMES = dict(enumerate(["double", "single", *_INTEGERS], 6))


class Field(NamedTuple):
    """A numeric array inside a struct."""

    shape: tuple[int, ...]
    kind: str  # its MATLAB class
    parts: list[NDArray]  # the real one and any imaginary one, column after column

    def array(self) -> NDArray:
        real, *imaginary = (part.reshape(self.shape, order="F") for part in self.parts)
        if not imaginary:
            return real
        joined = real.astype(np.complex128 if "int" in self.kind else np.complex64)
        joined.imag = imaginary[0]
        return joined


def check_array(path: Path, place: int, values: int) -> None:
    """Check that variable number `place` is numeric, and fits in the room of `values` numbers."""
    body, order = _variable(path, place, 16 * values + _LABEL_BYTES)
    elements = _elements(body, order)
    (flags,) = struct.unpack_from(f"{order}I", next(elements)[1])
    for element in range(4 if flags & _COMPLEX else 3):  # shape, name, real and imaginary parts
        kind, _ = next(elements)
        if element > 1 and kind not in _STORED_TYPES:
            raise ValueError("its array does not hold the numbers that it announces")


def struct_fields(path: Path, place: int, name: str) -> dict[str, Field]:
    """Return the numeric arrays in variable number `place`, by names such as `data.raw.echo`."""
    body, order = _variable(path, place, MAX_STRUCT_BYTES + 16)
    if len(body) > MAX_STRUCT_BYTES:
        raise InputError(
            f"{path}: the struct {name} has over {MAX_STRUCT_BYTES >> 20} MiB, the limit for this "
            "version of the format; save it with -v7.3, or name another recording.variable"
        )
    return dict(_fields(body, order, name))


def _fields(body: memoryview, order: str, name: str) -> Iterator[tuple[str, Field]]:
    if not body or name.count(".") > MAX_DEPTH:  # an empty field has no elements
        return
    elements = _elements(body, order)
    (flags,) = struct.unpack_from(f"{order}I", next(elements)[1])
    kind = flags & 0xFF
    if flags & _LOGICAL or not (kind == _STRUCT or kind in CLASS_NAMES):
        return
    shape = tuple(np.frombuffer(next(elements)[1], f"{order}i4")[:32].tolist())
    next(elements)  # its own name, which a field leaves empty
    if kind != _STRUCT:
        stored = [next(elements) for _ in range(2 if flags & _COMPLEX else 1)]
        parts = [np.frombuffer(data, order + _STORED_TYPES[code]) for code, data in stored]
        yield name, Field(shape, CLASS_NAMES[kind], parts)
    elif math.prod(shape) == 1:
        (length,) = struct.unpack(f"{order}I", next(elements)[1])
        names = bytes(next(elements)[1])
        for start in range(0, len(names), length):
            field = names[start : start + length].partition(b"\0")[0].decode("latin-1")
            yield from _fields(next(elements)[1], order, f"{name}.{field}")


def _variable(path: Path, place: int, most_bytes: int) -> tuple[memoryview, str]:
    """Return up to about `most_bytes` of a variable's elements, unpacked, and their byte order."""
    with path.open("rb") as file:
        order = "<" if file.read(_HEAD_BYTES).endswith(b"IM") else ">"
        for _ in range(place):
            file.seek(struct.unpack(f"{order}II", file.read(8))[1], 1)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        body = memoryview(file.read(min(size, 2 * most_bytes, path.stat().st_size)))
    if kind == _COMPRESSED:
        body = memoryview(zlib.decompressobj().decompress(body, most_bytes))[8:]
    return body, order


def _elements(body: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield each element's type and data. Asking for one too many raises struct.error."""
    at = 0
    while True:
        kind, size = struct.unpack_from(f"{order}II", body, at)
        if kind >> 16:  # a short element lies within its tag
            yield kind & 0xFFFF, body[at + 4 : at + 8][: kind >> 16]
            size = 0
        elif at + 8 + size > len(body):
            raise ValueError("its array does not hold the numbers that it announces")
        else:
            yield kind, body[at + 8 : at + 8 + size]
        at += 8 + size + -size % 8
