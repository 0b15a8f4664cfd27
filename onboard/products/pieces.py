"""The file of one piece: a plain .npy array, followed by its header as JSON."""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import msgspec
import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike, NDArray

from onboard.imaging.flow import Allocate, Item
from onboard.imaging.stripmap.headers import Piece
from onboard.products.atomic import atomic_write, drop_from_cache
from onboard.products.folder import RunFolder

SAMPLE = np.dtype("<c8")
_MAX_TRAILER_BYTES = 1 << 16


class _Trailer(msgspec.Struct, frozen=True):
    piece: Piece
    checksum: int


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
        with path.open("rb") as file:
            shape = _read_shape(file)
            offset = file.tell()
            file.seek(offset + shape[0] * shape[1] * SAMPLE.itemsize)
            text = file.read(_MAX_TRAILER_BYTES)
        if not text:
            raise ValueError("it is cut short")
        trailer = msgspec.json.decode(text, type=_Trailer)
        if path.parts[-2:] != place(trailer.piece, ".npy").parts:
            raise ValueError("its name and its header disagree")
        return cls(path, trailer.piece, shape, offset, trailer.checksum)

    def read(self, allocate: Allocate = np.empty) -> Item[Piece]:
        samples = allocate(self.shape, SAMPLE)
        with self.path.open("rb") as file:
            file.seek(self.offset)
            size = file.readinto(samples.data)
            drop_from_cache(file)
        if size != samples.nbytes or _checksum(samples) != self.checksum:
            raise ValueError("its checksum is wrong")
        return Item(self.header, samples)


def place(piece: Piece, suffix: str) -> Path:
    """The name of a piece's file or tile. The same piece always gets the same one."""
    return Path(f"leg{piece.leg.number}", f"line{piece.first_line:+010d}{suffix}")


def store_piece(folder: RunFolder, item: Item[Piece]) -> None:
    samples = np.ascontiguousarray(item.samples, SAMPLE)
    path = folder.pieces_path / place(item.header, ".npy")
    path.parent.mkdir(exist_ok=True)
    trailer = _Trailer(item.header, _checksum(samples))
    with atomic_write(path, cached=False) as file:
        write_npy_header(file, samples.shape, SAMPLE)
        file.write(samples.data)
        file.write(msgspec.json.encode(trailer) + b"\n")


def write_npy_header(file: BinaryIO, shape: tuple[int, ...], dtype: DTypeLike) -> None:
    description = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(file, description)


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
