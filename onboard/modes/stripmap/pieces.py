"""A leg's single-look complex (SLC) image: whole in memory as a `Strip`, or in pieces on disk.

A piece is a run of azimuth lines across the whole swath. Its file is a plain .npy array of [line,
range bin], followed by its header and checksums as JSON. A damaged piece costs only itself.
"""

import logging
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import msgspec
import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.formats.atomic import atomic_write, drop_from_cache
from onboard.formats.direct_io import PAGE_BYTES, Scratch, read_direct, write_direct
from onboard.formats.npy import write_npy_header
from onboard.geometry.ground import ground_range_m
from onboard.geometry.leg import Leg
from onboard.products.folder import RunFolder, choose_leg
from onboard.stream.headers import Piece
from onboard.stream.step import Item

SAMPLE = np.dtype("<c8")
_MAX_TRAILER_BYTES = 1 << 16


log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Strip:
    """The complex image of one leg, whole in memory. Where pieces are missing it is zero."""

    image: NDArray  # [azimuth, range], complex64
    azimuth_m: NDArray  # along the leg, from its first pulse
    range_m: NDArray  # slant range at closest approach
    _leg: Leg = field(repr=False)
    _side: int = field(repr=False)  # +1 right of the track, -1 left

    @property
    def leg(self) -> int:
        """The leg's number, from 0."""
        return self._leg.number

    @property
    def east_m(self) -> NDArray:
        """East of each pixel as [azimuth, range], computed at each use."""
        return pixel_places_m(self._leg, self._side, self.azimuth_m, self.range_m)[0]

    @property
    def north_m(self) -> NDArray:
        """North of each pixel as [azimuth, range], computed at each use."""
        return pixel_places_m(self._leg, self._side, self.azimuth_m, self.range_m)[1]


def longest_leg(pieces: Iterable[Item[Piece]]) -> list[Item[Piece]]:
    """The pieces of the longest leg, copied so that their source may reuse its buffers."""
    by_leg: dict[int, list[Item[Piece]]] = {}
    for item in pieces:
        by_leg.setdefault(item.header.leg.number, []).append(Item(item.header, item.samples.copy()))
    lengths_m = {
        number: len(_lines(items)) * items[0].header.azimuth_step_m
        for number, items in by_leg.items()
    }
    return by_leg[choose_leg(lengths_m, None)]


def strip_of(pieces: list[Item[Piece]]) -> Strip:
    """Join the pieces of one leg into its strip."""
    return _filled_strip(pieces, pieces[0].header, _lines(pieces), pieces[0].samples.shape[1])


def _filled_strip(pieces: Iterable[Item[Piece]], grid: Piece, lines: range, columns: int) -> Strip:
    """Fills `lines` from pieces that lie within them, on the grid of the piece `grid`."""
    image = np.zeros((len(lines), columns), np.complex64)
    for item in pieces:
        row = item.header.first_line - lines.start
        image[row : row + len(item.samples)] = item.samples
    azimuth_m = np.arange(lines.start, lines.stop) * grid.azimuth_step_m
    return Strip(image, azimuth_m, grid.range_m(columns), grid.leg, grid.side)


def pixel_places_m(
    leg: Leg, side: int, azimuth_m: NDArray, range_m: NDArray
) -> tuple[NDArray, NDArray]:
    """East and north of each pixel on level ground, both as [azimuth, range]."""
    return leg.ground_m(azimuth_m[:, None], side * ground_range_m(range_m, leg.height_m))


def _lines(items: list[Item[Piece]]) -> range:
    first = min(item.header.first_line for item in items)
    return range(first, max(item.header.first_line + len(item.samples) for item in items))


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
        """Read and check the samples, into `buffer` if one is given."""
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
    """Write a piece into the run folder, whole or not at all, bypassing the page cache."""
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


def _name(piece: Piece) -> tuple[str, str]:
    """The names of a piece's folder and file. The same piece always gets the same ones."""
    return f"leg{piece.leg.number}", f"line{piece.first_line:+010d}.npy"


def first_lines(folder: RunFolder, leg: int) -> list[int]:
    """Where each stored piece of a leg starts, going by the names of the files."""
    paths = folder.pieces_path.glob(f"leg{leg}/line*.npy")
    return [int(path.stem.removeprefix("line")) for path in paths]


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
    """The CRC of the rows' sums, which is several times cheaper than that of every byte."""
    return zlib.crc32(samples.view("<u8").sum(axis=1, dtype="<u8").data)


@dataclass(frozen=True)
class StoredLeg:
    """The pieces that one leg had when it was listed, in order."""

    pieces: list[StoredPiece]

    @property
    def grid(self) -> Piece:
        """The first piece's header, which gives the geometry that all of them share."""
        return self.pieces[0].header

    @property
    def lines(self) -> range:
        end = max(piece.header.first_line + piece.shape[0] for piece in self.pieces)
        return range(self.grid.first_line, end)

    @property
    def columns(self) -> int:
        return self.pieces[0].shape[1]

    @property
    def length_m(self) -> float:
        return len(self.lines) * self.grid.azimuth_step_m

    def items(self) -> Iterator[Item[Piece]]:
        """Yield each sound piece, in a buffer that the next one overwrites."""
        buffer = Scratch()
        for piece in self.pieces:
            try:
                item = piece.read(buffer)
            except (OSError, ValueError) as error:
                _leave_out(piece.path, error)
            else:
                yield item

    def strip(self) -> Strip:
        return _filled_strip(self.items(), self.grid, self.lines, self.columns)


def legs(folder: RunFolder) -> dict[int, StoredLeg]:
    """List every leg that has a piece, by number, without reading any samples."""
    by_leg: dict[int, list[StoredPiece]] = {}
    for path in folder.pieces_path.glob("leg*/line*.npy"):
        try:
            piece = StoredPiece.open(path)
        except (OSError, ValueError) as error:
            _leave_out(path, error)
        else:
            by_leg.setdefault(piece.header.leg.number, []).append(piece)
    return {number: StoredLeg(_on_one_grid(by_leg[number])) for number in sorted(by_leg)}


def open_leg(folder: RunFolder, leg: int | None = None) -> StoredLeg:
    """Open one leg, by default the longest."""
    found = legs(folder)
    try:
        return found[choose_leg({number: found[number].length_m for number in found}, leg)]
    except InputError as error:
        raise InputError(f"{folder.path}: {error}") from None


def _on_one_grid(pieces: list[StoredPiece]) -> list[StoredPiece]:
    """Sort a leg's pieces, leaving out any whose geometry differs from that of the most."""
    pieces = sorted(pieces, key=lambda piece: piece.header.first_line)
    [(usual, _)] = Counter(map(_grid, pieces)).most_common(1)
    for piece in pieces:
        if _grid(piece) != usual:
            _leave_out(piece.path, "it is not on the grid of its leg")
    return [piece for piece in pieces if _grid(piece) == usual]


def _grid(piece: StoredPiece) -> tuple:
    header = piece.header
    steps_m = header.azimuth_step_m, header.range_step_m
    return header.leg, header.side, header.first_range_m, steps_m, piece.shape[1]


def _leave_out(path: Path, cause: object) -> None:
    log.warning("%s is damaged and left out: %s", path, cause)
