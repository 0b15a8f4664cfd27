"""The file of one piece: a plain .npy array, followed by its header as JSON."""

import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import msgspec
import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike, NDArray

from onboard.imaging.flow import Item
from onboard.imaging.stripmap.headers import Piece
from onboard.products.atomic import atomic_write, drop_from_cache
from onboard.products.direct import PAGE_BYTES, read_direct, write_direct
from onboard.products.folder import RunFolder
from onboard.products.scratch import Scratch

SAMPLE = np.dtype("<c8")
_MAX_TRAILER_BYTES = 1 << 16


class _Trailer(msgspec.Struct, frozen=True):
    piece: msgspec.Raw
    checksum: int
    piece_checksum: int | None = None


@dataclass(frozen=True)
class StoredPiece:
    """A piece on disk. Both `open` and `read` raise OSError or ValueError for a damaged one."""

    path: Path
    header: Piece
    shape: tuple[int, int]
    offset: int  # of the samples in the file
    checksum: int

    @classmethod
    def open(cls, path: Path) -> "StoredPiece":
        """Read all but the samples."""
        with path.open("rb", buffering=0) as file:
            shape = _read_shape(file)
            offset = file.tell()
            file.seek(min(offset + shape[0] * shape[1] * SAMPLE.itemsize, path.stat().st_size))
            text = file.read(_MAX_TRAILER_BYTES)
        if not text:
            raise ValueError("it is cut short")
        try:
            trailer = msgspec.json.decode(text, type=_Trailer)
        except RecursionError:
            raise ValueError("its header is nested too deeply") from None
        if trailer.piece_checksum not in (None, zlib.crc32(trailer.piece)):
            raise ValueError("its header's checksum is wrong")
        piece = msgspec.json.decode(trailer.piece, type=Piece)
        if path.parts[-2:] != _name(piece):
            raise ValueError("its name and its header disagree")
        return cls(path, piece, shape, offset, trailer.checksum)

    def read(self, buffer: Scratch | None = None) -> Item[Piece]:
        size_bytes = self.offset + self.shape[0] * self.shape[1] * SAMPLE.itemsize
        content = (buffer or Scratch())((size_bytes,), np.uint8)
        with self.path.open("rb", buffering=0) as file:
            if read_direct(file, content) < size_bytes:
                raise ValueError("it is cut short")
            drop_from_cache(file)
        samples = content[self.offset :].view(SAMPLE).reshape(self.shape)
        if _checksum(samples) != self.checksum:
            raise ValueError("its checksum is wrong")
        return Item(self.header, samples)


def store_piece(folder: RunFolder, item: Item[Piece]) -> None:
    samples = np.ascontiguousarray(item.samples, SAMPLE)
    path = folder.pieces_path.joinpath(*_name(item.header))
    piece = msgspec.json.encode(item.header)
    trailer = _Trailer(msgspec.Raw(piece), _checksum(samples), zlib.crc32(piece))
    path.parent.mkdir(exist_ok=True)
    with atomic_write(path, cached=False) as file:
        # Each sample has the same place in its page of the file as in its page of memory.
        write_npy_header(file, samples.shape, SAMPLE, samples.ctypes.data % PAGE_BYTES)
        write_direct(file, samples)
        file.write(msgspec.json.encode(trailer) + b"\n")


def write_npy_header(
    file: BinaryIO, shape: tuple[int, ...], dtype: DTypeLike, end_in_page: int = 0
) -> None:
    """It is padded to end there, or just before at a multiple of 64 bytes as the format asks."""
    text = str({"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}).encode()
    least = len(npy.magic(1, 0)) + 2 + len(text) + 1
    text += b" " * ((end_in_page // 64 * 64 - least) % PAGE_BYTES) + b"\n"
    file.write(npy.magic(1, 0) + struct.pack("<H", len(text)) + text)


def _name(piece: Piece) -> tuple[str, str]:
    """Its folder and file. The same piece always gets the same ones."""
    return f"leg{piece.leg.number}", f"line{piece.first_line:+010d}.npy"


def _read_shape(file: BinaryIO) -> tuple[int, int]:
    try:
        npy.read_magic(file)
        (rows, columns), _, _ = npy.read_array_header_1_0(file)
    except Exception:  # numpy parses the header as Python, which can fail in many ways
        raise ValueError("it does not start as a .npy array") from None
    if min(rows, columns) < 1:
        raise ValueError("it holds no samples")
    return rows, columns


def _checksum(samples: NDArray) -> int:
    """Summing each row first makes this several times cheaper than a CRC of every byte."""
    return zlib.crc32(samples.view("<u8").sum(axis=1, dtype="<u8").data)
