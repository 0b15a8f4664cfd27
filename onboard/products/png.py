"""Writes grey PNG files at the speed of a copy.

Speckle hardly compresses, and pillow tries every row filter even when told not to compress,
which takes longer than all the rest of a tile.
"""

import struct
import zlib
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_EIGHT_BIT_GREY = bytes([8, 0, 0, 0, 0])  # depth, colour, compression, filtering, interlace


def write_grey_png(
    file: BinaryIO, levels: NDArray, notes: Mapping[str, bytes], *, compress: bool = False
) -> None:
    """`levels[row, column]` lie in 0 to 255. `notes` become text chunks, so must be Latin-1."""
    height, width = levels.shape
    rows = np.zeros((height, 1 + width), np.uint8)  # each starts with its filter: 0, none
    rows[:, 1:] = levels
    file.write(_SIGNATURE)
    _write_chunk(file, b"IHDR", struct.pack(">II", width, height) + _EIGHT_BIT_GREY)
    for keyword, text in notes.items():
        _write_chunk(file, b"tEXt", keyword.encode() + b"\0" + text)
    packer = zlib.compressobj(level=int(compress), strategy=zlib.Z_RLE)
    _write_chunk(file, b"IDAT", packer.compress(rows.data) + packer.flush())
    _write_chunk(file, b"IEND", b"")


def _write_chunk(file: BinaryIO, kind: bytes, body: bytes) -> None:
    file.write(struct.pack(">I", len(body)) + kind)
    file.write(body)
    file.write(struct.pack(">I", zlib.crc32(body, zlib.crc32(kind))))
