"""The tiles of one layer: their PNG files, and how a change is carried into every zoom.

A tile's file holds all that is needed to draw on it again, including its weights and a note of the
change that last drew it. So memory does not grow with the map, and a restart loses nothing.
"""

import logging
import zlib
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.formats.png import grey_png, read_grey_png
from onboard.formats.revisions import Revisions
from onboard.products.map.frame import TILE, Area, Patch, Window
from onboard.products.map.index import Index, Layer, Legend, TileName
from onboard.products.map.levels import halved, levels_of
from onboard.stream.headers import Quality

_KEYWORD = b"onboard\0"
_WEIGHTS = b"wgHT"  # a private chunk, which viewers skip
_LEVEL_0_IS_CLEAR = bytes(2)
_BATCH = 20  # tiles that are written together


log = logging.getLogger(__name__)


class Note(msgspec.Struct, frozen=True, kw_only=True):
    """The change that last drew a tile, so that a repeated change is not blended in twice."""

    change: int = 0
    source: tuple[int, ...] = ()  # a change that found no room leaves its number to the next
    quality: Quality | None = None
    values: tuple[float, ...] = ()  # of the legend that its levels follow


@dataclass
class Tile:
    """One tile in memory, of 256 by 256 pixels."""

    levels: NDArray  # [y, x], uint8
    note: Note
    weights: NDArray | None = None  # [y, x], uint8: for a painter that blends
    is_new: bool = False


class Tiles:
    """Reads and writes the tile files of one layer.

    They are written in batches, as each wait for the disk leaves the CPU's caches cold. The last
    batch stays in memory, since the next change draws on most of it again.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files = Revisions(folder.parent)
        self._kept: dict[TileName, Tile] = {}  # as they are on disk
        self._waiting: dict[TileName, Tile] = {}

    def begin_change(self, names: Container[TileName]) -> None:
        """Prepare to draw on `names`, dropping what a failed change left unwritten."""
        self._kept = {name: tile for name, tile in self._kept.items() if name in names}
        self._waiting = {}

    def read(self, name: TileName) -> Tile:
        """Read a tile, which the caller may draw on. A missing or damaged one is empty."""
        if kept := self._kept.pop(name, None):
            return kept
        try:
            return _decoded(self._files.read(self._file(name)))
        except FileNotFoundError:
            pass
        except (ValueError, KeyError, zlib.error) as error:
            log.warning("%s is damaged and drawn anew: %s", self._path(name), error)
        return Tile(np.zeros((TILE, TILE), np.uint8), Note(), is_new=True)

    def write(self, name: TileName, tile: Tile) -> None:
        """Queue a tile. Tiles reach the disk in order, by the end of the next `flush`."""
        if len(self._waiting) >= _BATCH:
            self._store(self._waiting)
            self._waiting = {}
        self._waiting[name] = tile

    def flush(self) -> None:
        self._store(self._waiting)
        self._kept, self._waiting = self._waiting, {}

    def recode(self, legend: Legend) -> set[TileName]:
        """Bring every tile to this legend, unless that has been done, and return all names."""
        self.begin_change(())
        paths = self.folder.glob("*/*/[0-9]*.png")
        names = {(int(path.parts[-3]), int(path.parts[-2]), int(path.stem)) for path in paths}
        for name in names:
            tile = self.read(name)
            if tile.note.values not in ((), legend.values):
                before = levels_of(msgspec.structs.replace(legend, values=tile.note.values))
                levels = levels_of(legend).encode(before.decode(tile.levels))
                note = msgspec.structs.replace(tile.note, values=legend.values)
                png = _encoded(Tile(levels * (tile.levels > 0), note, tile.weights))
                # Synced, so that a power cut brings back no tile of the old legend.
                self._files.replace(self._file(name), png, synced=True)
        return names

    def _store(self, tiles: dict[TileName, Tile]) -> None:
        pngs = list(map(_encoded, tiles.values()))
        for (name, tile), png in zip(tiles.items(), pngs, strict=True):
            if tile.is_new:
                self._path(name).parent.mkdir(parents=True, exist_ok=True)
            self._files.replace(self._file(name), png)
            tile.is_new = False

    def _file(self, name: TileName) -> str:
        return "{}/{}/{}/{}.png".format(self.folder.name, *name)

    def _path(self, name: TileName) -> Path:
        return self.folder.parent / self._file(name)


def _encoded(tile: Tile) -> bytes:
    chunks = {b"tRNS": _LEVEL_0_IS_CLEAR, b"tEXt": _KEYWORD + msgspec.json.encode(tile.note)}
    if tile.weights is not None:
        chunks[_WEIGHTS] = zlib.compress(tile.weights.data, 1)
    return grey_png(tile.levels, chunks)


def _decoded(png: bytes) -> Tile:
    levels, chunks = read_grey_png(png)
    note = msgspec.json.decode(chunks[b"tEXt"].removeprefix(_KEYWORD), type=Note)
    tile = Tile(levels.reshape(TILE, TILE), note)
    if _WEIGHTS in chunks:
        weights = bytearray(zlib.decompress(chunks[_WEIGHTS]))
        tile.weights = np.frombuffer(weights, np.uint8).reshape(TILE, TILE)
    return tile


class Painter(Area, Protocol):
    """Something that draws an area of one layer into tiles of the finest zoom."""

    layer: Layer
    source: tuple[int, ...]  # tells it from the painters before and after it

    def paint(self, tile: Tile, patch: Patch) -> bool:
        """Draw within the patch's window, and say whether there was anything to draw."""


class Pyramid:
    """Carries one change into every zoom, depth first, so that few tiles are in memory.

    A change that was cut short may be made again: a tile that already bears its note is kept.
    """

    def __init__(self, index: Index, tiles: Tiles, painter: Painter, note: Note) -> None:
        self._index, self._tiles, self._painter, self._note = index, tiles, painter, note

    def draw(self, patches: Mapping[tuple[int, int], list[Patch]]) -> set[TileName]:
        """Paint the patches, update the coarser zooms, and return the tiles that changed."""
        zooms = range(self._index.minzoom, self._index.maxzoom + 1)
        self._patches = patches
        self._touched = {
            (zoom, x >> (zooms[-1] - zoom), y >> (zooms[-1] - zoom))
            for x, y in patches
            for zoom in zooms
        }
        self._changed: set[TileName] = set()
        self._tiles.begin_change({_named(*place) for place in self._touched})
        for zoom, x, y in sorted(self._touched):
            if zoom == zooms[0]:
                self._update(zoom, x, y)
        self._tiles.flush()
        return self._changed

    def _update(self, zoom: int, x: int, y: int) -> tuple[NDArray, Window] | None:
        """Update a tile, and return its levels and the window that changed, if any."""
        if (zoom, x, y) not in self._touched:
            return None
        name = _named(zoom, x, y)
        if zoom == self._index.maxzoom:
            tile = self._tiles.read(name)
            is_done, paint = tile.note == self._note, self._painter.paint
            windows = [each.window for each in self._patches[x, y] if is_done or paint(tile, each)]
        elif quarters := list(self._quarters(zoom + 1, 2 * x, 2 * y)):
            tile = self._tiles.read(name)
            windows = [window for window, _ in quarters]
            for window, levels in quarters:
                tile.levels[window] = levels
        else:
            return None
        if not windows:
            return None
        if tile.note != self._note:
            tile.note = self._note
            self._tiles.write(name, tile)
        self._changed.add(name)
        return tile.levels, _hull(windows)

    def _quarters(self, zoom: int, left: int, top: int) -> Iterator[tuple[Window, NDArray]]:
        """Updates four tiles, and gives what changed in them as the tile above shows it."""
        for down, across in (0, 0), (0, 1), (1, 0), (1, 1):
            if child := self._update(zoom, left + across, top + down):
                levels, (rows, columns) = child
                rows, columns = _even(rows), _even(columns)
                window = _in_parent(rows, down), _in_parent(columns, across)
                yield window, halved(levels[rows, columns], self._painter.layer)


def _named(zoom: int, x: int, y: int) -> TileName:
    return zoom, x % (1 << zoom), y


def _even(part: slice) -> slice:
    return slice(part.start - part.start % 2, part.stop + part.stop % 2)


def _in_parent(part: slice, half: int) -> slice:
    return slice((half * TILE + part.start) // 2, (half * TILE + part.stop) // 2)


def _hull(windows: list[Window]) -> Window:
    (rows, columns), *others = windows
    for more_rows, more_columns in others:
        rows, columns = _spanning(rows, more_rows), _spanning(columns, more_columns)
    return rows, columns


def _spanning(first: slice, second: slice) -> slice:
    return slice(min(first.start, second.start), max(first.stop, second.stop))
