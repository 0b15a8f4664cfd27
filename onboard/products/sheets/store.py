"""The files of the multilook map. docs/run-folder.md describes them.

The ground on which looks are still arriving is too large for memory, so each look is merged into
the files in place. A sheet is one leg's square of blocks, and each block is a record of 1 KiB. No
record straddles a page, so a killed writer leaves each one either old or new. Its stamp tells
which, and so a look that is repeated after a restart counts once.
"""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.formats.atomic import atomic_write, sync_together
from onboard.geometry.geodesy import Bounds, Origin
from onboard.stream.headers import BLOCK_PIXELS, MapBlocks

SHEET_BLOCKS = 16  # on a side
SHEET_PIXELS = SHEET_BLOCKS * BLOCK_PIXELS
RECORD = np.dtype(
    [
        ("power", "<u2", (BLOCK_PIXELS, BLOCK_PIXELS)),
        ("weight", "<f4"),
        ("squared_weight", "<f4"),
        ("doubtful_weight", "<f4"),
        ("spare", "<u4", 5),
        ("first_stamp", "<u8"),
        ("last_stamp", "<u8"),
        ("checksum", "<u8"),
    ]
)
Place = tuple[int, int]  # of a sheet, counted north and east from the run's origin

_BYTES = np.dtype((np.void, RECORD.itemsize))  # NumPy copies these faster than named fields
_DOUBTFUL_WEIGHT = 0.1
_MOST_POWER = 1e30  # far beyond any echo, and sums of it stay finite. More counts as a hole
_DROPPED_BITS = 15  # of a float32. Power needs no sign, which leaves 8 bits of mantissa
_ROW_NAME, _SHEET_NAME = re.compile(r"north([+-]\d+)"), re.compile(r"east([+-]\d+)\.leg(\d+)")


log = logging.getLogger(__name__)


class SheetGrid(msgspec.Struct, frozen=True, kw_only=True):
    """The content of grid.json."""

    pixel_m: float
    origin: Origin | None

    def __post_init__(self) -> None:
        if not self.pixel_m > 0:
            raise ValueError("pixel_m must be positive")


class Sheets:
    """The sheets of a run, which may have one writer and any number of readers."""

    def __init__(self, folder: Path, grid: SheetGrid) -> None:
        self.grid = grid
        self.sheet_m = SHEET_PIXELS * grid.pixel_m
        self._folder = folder
        self._damaged: set[str] = set()

    @classmethod
    def open(cls, folder: Path) -> "Sheets":
        """Raises InputError if no look was stored."""
        path = folder / "grid.json"
        try:
            return cls(folder, msgspec.json.decode(path.read_bytes(), type=SheetGrid))
        except FileNotFoundError:
            raise InputError(f"there is no map: {path} is missing, as no look was stored") from None
        except (OSError, msgspec.DecodeError) as error:
            raise InputError(f"{path} is damaged: {error}") from None

    def merge(
        self, leg: int, blocks: MapBlocks, power: NDArray, stamp: int, doubtful: bool = False
    ) -> dict[Place, bool]:
        """Merge `power[block, row, column]` into a leg's mean. Stamps start at 1, and rise.

        Returns the sheets that it reached, each with whether it gave that one new ground.
        """
        peaks = power.max(axis=(1, 2))
        sound = np.flatnonzero((peaks > 0) & (peaks < _MOST_POWER) & (blocks.weights > 0))
        if not len(sound):
            return {}
        weights = blocks.weights * np.float32(_DOUBTFUL_WEIGHT if doubtful else 1)
        places, within = np.divmod(blocks.places, SHEET_BLOCKS)
        slots = within[:, 0] * SHEET_BLOCKS + within[:, 1]
        order = sound[np.lexsort((slots[sound], *places[sound].T))]
        reached = {}
        for some in np.split(order, np.flatnonzero(np.diff(places[order], axis=0).any(axis=1)) + 1):
            north, east = places[some[0]].tolist()
            first, path = int(slots[some[0]]), self._path((north, east), leg)
            with self._opened_to_write(path) as descriptor:
                span = _read(descriptor, first, int(slots[some[-1]]) + 1)
                records = span[slots[some] - first].view(RECORD)
                self._clear_damaged(records, path)
                _merge(records, power[some], weights[some], stamp, doubtful)
                span[slots[some] - first] = records.view(_BYTES)
                _write(descriptor, first, span)
            reached[north, east] = bool((records["first_stamp"] == stamp).any())
        return reached

    def sync(self, places: list[Place], leg: int) -> None:
        """Make a leg's sheets survive a power cut, where it has them."""
        sync_together([self._path(place, leg) for place in places])

    def listing(self, bounds_m: Bounds | None = None) -> dict[Place, list[int]]:
        """The legs that have each sheet, on the whole map or within a rectangle."""
        limits = np.floor(np.divide(bounds_m or (-np.inf, -np.inf, np.inf, np.inf), self.sheet_m))
        west, south, east, north = limits.tolist()
        found: dict[Place, list[int]] = {}
        for row in _matches(_ROW_NAME, str(self._folder)):
            if south <= int(row[1]) <= north:
                for sheet in _matches(_SHEET_NAME, f"{self._folder}/{row[0]}"):
                    if west <= int(sheet[1]) <= east:
                        found.setdefault((int(row[1]), int(sheet[1])), []).append(int(sheet[2]))
        return {place: sorted(found[place]) for place in sorted(found)}

    def mean(
        self,
        place: Place,
        legs: list[int],
        rows: range = range(SHEET_BLOCKS),
        columns: range = range(SHEET_BLOCKS),
    ) -> tuple[NDArray, NDArray]:
        """The mean of these legs on some blocks of a sheet, and zero where there is none.

        Returns power as [north, east] in pixels, and the summed weight as [north, east] in blocks.
        """
        layers = [self._records(self._path(place, leg), rows, columns) for leg in legs]
        weight = np.sum([records["weight"] for records in layers], axis=0)
        power = _decoded(layers[0]["power"].swapaxes(1, 2))
        if len(layers) > 1:
            shares = [each["weight"] / np.where(weight > 0, weight, 1) for each in layers]
            power *= shares[0][:, None, :, None]
            for records, share in zip(layers[1:], shares[1:], strict=True):
                power += _decoded(records["power"].swapaxes(1, 2)) * share[:, None, :, None]
        return power.reshape(len(rows) * BLOCK_PIXELS, -1), weight

    def squared_weight(self, place: Place, legs: list[int], rows: range, columns: range) -> NDArray:
        """The sum of the squares of the looks' weights, as [north, east] in blocks."""
        layers = (self._records(self._path(place, leg), rows, columns) for leg in legs)
        return np.sum([records["squared_weight"] for records in layers], axis=0)

    def looks(self, place: Place, leg: int) -> NDArray:
        """A leg's looks on a sheet, as [(count, mean weight, doubtful share), north, east].

        The count is of the equal looks that would smooth as much, and zero where there is none.
        """
        records = self._records(self._path(place, leg), range(SHEET_BLOCKS), range(SHEET_BLOCKS))
        weight, squared = (
            np.maximum(records[name], 1e-15) for name in ("weight", "squared_weight")
        )
        count = records["weight"] * weight / squared
        return np.array([count, squared / weight, records["doubtful_weight"] / weight])

    def _records(self, path: str, rows: range, columns: range) -> NDArray:
        with _opened(path, os.O_RDONLY) as descriptor:
            for _ in range(2):  # the writer may be in the middle of a record
                span = _read(descriptor, rows.start * SHEET_BLOCKS, rows.stop * SHEET_BLOCKS)
                records = span.view(RECORD).reshape(len(rows), -1)[:, columns.start : columns.stop]
                if (_checksums(records) == records["checksum"]).all():
                    return records
        self._clear_damaged(records, path)
        return records

    def _clear_damaged(self, records: NDArray, path: str) -> None:
        if (damaged := _checksums(records) != records["checksum"]).any():
            records[damaged] = np.zeros((), RECORD)
            if path not in self._damaged:
                self._damaged.add(path)
                log.warning("%s is damaged, and the blocks with wrong checksums are left out", path)

    def _path(self, place: Place, leg: int) -> str:
        return f"{self._folder}/north{place[0]:+d}/east{place[1]:+d}.leg{leg}"

    @contextmanager
    def _opened_to_write(self, path: str) -> Iterator[int]:
        if not os.access(path, os.F_OK):
            if not (about := self._folder / "grid.json").exists():
                self._folder.mkdir(exist_ok=True)
                with atomic_write(about) as file:
                    file.write(msgspec.json.encode(self.grid) + b"\n")
            Path(path).parent.mkdir(exist_ok=True)
        with _opened(path, os.O_RDWR | os.O_CREAT) as descriptor:
            yield descriptor


def _merge(records: NDArray, power: NDArray, weights: NDArray, stamp: int, doubtful: bool) -> None:
    """Move each record's mean toward `power`, which is overwritten, unless it has had this look."""
    weights = weights * (records["last_stamp"] < stamp)
    records["first_stamp"][records["weight"] == 0] = stamp
    records["last_stamp"] = np.maximum(records["last_stamp"], stamp)
    records["weight"] += weights
    records["squared_weight"] += weights * weights
    records["doubtful_weight"] += weights * doubtful
    mean = _decoded(records["power"])
    power -= mean
    power *= (weights / records["weight"])[:, None, None]
    mean += power
    bits = mean.view(np.uint32)
    bits += 1 << (_DROPPED_BITS - 1)
    bits >>= _DROPPED_BITS
    records["power"] = bits
    records["checksum"] = _checksums(records)


def _decoded(stored: NDArray) -> NDArray:
    bits = stored.astype(np.uint32, order="C")
    bits <<= _DROPPED_BITS
    return bits.view(np.float32)


def _checksums(records: NDArray) -> NDArray:
    """The sum of each record's other words, so that a hole in the file is a sound, empty record."""
    return records[..., None].view("<u8")[..., :-1].sum(axis=-1, dtype="<u8")


def _read(descriptor: int, first: int, stop: int) -> NDArray:
    """Records beyond the end of the file are empty."""
    content = np.empty((stop - first) * RECORD.itemsize, np.uint8)
    content[os.preadv(descriptor, [content.data], first * RECORD.itemsize) :] = 0
    return content.view(_BYTES)


def _write(descriptor: int, first: int, records: NDArray) -> None:
    content, done = records.view(np.uint8).data, 0
    while done < len(content):  # a disk that fills takes a part, and then raises
        done += os.pwrite(descriptor, content[done:], first * RECORD.itemsize + done)


@contextmanager
def _opened(path: str, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o666)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _matches(name: re.Pattern[str], folder: str) -> Iterator[re.Match[str]]:
    return filter(None, map(name.fullmatch, os.listdir(folder)))  # noqa: PTH208
