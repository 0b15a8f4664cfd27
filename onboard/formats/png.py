"""Writes and reads grey PNG files at the speed of a copy.

Speckle hardly compresses, and pillow tries every row filter even when told not to compress,
which takes longer than all the rest of a tile.
"""

import struct
import zlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_EIGHT_BIT_GREY = bytes([8, 0, 0, 0, 0])  # depth, colour, compression, filtering, interlace
_EIGHT_BIT_RGB = bytes([8, 2, 0, 0, 0])
_ZLIB_HEADER = b"\x78\x01"
_MOST_STORED = 0xFFFF  # bytes in a block


def grey_png(levels: NDArray, chunks: Mapping[bytes, bytes], *, compress: bool = False) -> bytes:
    """An 8-bit PNG of `levels[row, column]`, from 0 to 255, with further `chunks` by their type."""
    return _png(levels, _EIGHT_BIT_GREY, chunks, compress)


def colour_png(colours: NDArray) -> bytes:
    """A PNG of `colours[row, column, RGB]`, from 0 to 255."""
    return _png(colours, _EIGHT_BIT_RGB, {}, compress=True)


def _png(values: NDArray, form: bytes, chunks: Mapping[bytes, bytes], compress: bool) -> bytes:
    height, width = values.shape[:2]
    rows = np.zeros((height, 1 + values[0].size), np.uint8)  # each starts with its filter: 0, none
    rows[:, 1:] = values.reshape(height, -1)
    header = struct.pack(">II", width, height) + form
    pixels = _run_length_packed(rows) if compress else _unpacked(rows)
    parts = [_SIGNATURE]
    for kind, body in {b"IHDR": header, **chunks, b"IDAT": pixels, b"IEND": b""}.items():
        checksum = zlib.crc32(body, zlib.crc32(kind))
        parts += struct.pack(">I", len(body)), kind, body, struct.pack(">I", checksum)
    return b"".join(parts)


def _unpacked(values: NDArray) -> bytes:
    """A zlib stream of stored blocks, at half the cost of zlib's level 0."""
    content = values.data.cast("B")
    parts: list[bytes | memoryview] = [_ZLIB_HEADER]
    for start in range(0, len(content), _MOST_STORED):
        block = content[start : start + _MOST_STORED]
        is_last = start + len(block) == len(content)
        parts += struct.pack("<?HH", is_last, len(block), len(block) ^ 0xFFFF), block
    return b"".join([*parts, struct.pack(">I", zlib.adler32(content))])


def _run_length_packed(values: NDArray) -> bytes:
    """A zlib stream. Looking for nothing but runs is quick."""
    packer = zlib.compressobj(level=1, strategy=zlib.Z_RLE)
    return packer.compress(values.data) + packer.flush()


def is_whole_png(data: bytes) -> bool:
    """Whether the chunks run on to the last, each with the right checksum."""
    place, kind = len(_SIGNATURE), b""
    while kind != b"IEND":
        end = place + 8 + int.from_bytes(data[place : place + 4])
        kind = data[place + 4 : place + 8]
        if data[end : end + 4] != zlib.crc32(data[place + 4 : end]).to_bytes(4):
            return False
        place = end + 4
    return True


def read_grey_png(data: bytes) -> tuple[NDArray, dict[bytes, bytes]]:
    """The levels and chunks of what `grey_png` made. Raises ValueError if it is damaged."""
    chunks, place = {}, len(_SIGNATURE)
    try:
        while b"IEND" not in chunks:
            size, kind = struct.unpack_from(">I4s", data, place)
            chunks[kind] = data[place + 8 : place + 8 + size]
            place += size + 12
        width, height = struct.unpack_from(">II", chunks[b"IHDR"])
        rows = np.frombuffer(zlib.decompress(chunks[b"IDAT"]), np.uint8)
    except (struct.error, KeyError, zlib.error):
        raise ValueError("it is not a whole PNG") from None
    return rows.reshape(height, 1 + width)[:, 1:].copy(), chunks
