"""The files of one layer. A tile holds all that is needed to draw on it again."""

import logging
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.imaging.stripmap.headers import Quality
from onboard.products.atomic import atomic_write
from onboard.products.map.frame import TILE
from onboard.products.map.index import Layer, TileName
from onboard.products.map.levels import levels_of
from onboard.products.png import grey_png, read_grey_png, run_length_packed

_KEYWORD = b"onboard\0"
_WEIGHTS = b"wgHT"  # a private chunk, which viewers skip
_LEVEL_0_IS_CLEAR = bytes(2)

log = logging.getLogger(__name__)


class Note(msgspec.Struct, frozen=True, kw_only=True):
    """What last drew a tile."""

    change: int = 0
    source: tuple[int, ...] = ()  # a change that found no room leaves its number to the next
    quality: Quality | None = None
    values: tuple[float, ...] = ()  # of the legend that its levels follow


@dataclass
class Tile:
    levels: NDArray  # [y, x], uint8
    note: Note
    weights: NDArray | None = None  # [y, x], uint8: for a painter that blends
    is_new: bool = False


class Tiles:
    def __init__(self, folder: Path, layer: Layer) -> None:
        self._folder = folder / layer.name
        self._legend = layer.legend

    def names(self) -> Iterator[TileName]:
        for path in self._folder.glob("*/*/[0-9]*.png"):
            yield int(path.parts[-3]), int(path.parts[-2]), int(path.stem)

    def read(self, name: TileName) -> Tile:
        """One that is missing or damaged is empty."""
        try:
            levels, chunks = read_grey_png(self._path(name).read_bytes())
            note = msgspec.json.decode(chunks[b"tEXt"].removeprefix(_KEYWORD), type=Note)
            tile = Tile(levels.reshape(TILE, TILE), note)
            if _WEIGHTS in chunks:
                weights = bytearray(zlib.decompress(chunks[_WEIGHTS]))
                tile.weights = np.frombuffer(weights, np.uint8).reshape(TILE, TILE)
            return tile
        except FileNotFoundError:
            pass
        except (ValueError, KeyError, zlib.error) as error:
            log.warning("%s is damaged and drawn anew: %s", self._path(name), error)
        return Tile(np.zeros((TILE, TILE), np.uint8), Note(), is_new=True)

    def write(self, name: TileName, tile: Tile, synced: bool = True) -> None:
        chunks = {b"tRNS": _LEVEL_0_IS_CLEAR, b"tEXt": _KEYWORD + msgspec.json.encode(tile.note)}
        if tile.weights is not None:
            chunks[_WEIGHTS] = run_length_packed(tile.weights)
        path = self._path(name)
        if tile.is_new:
            path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path, synced=synced or tile.is_new) as file:
            file.write(grey_png(tile.levels, chunks))

    def recode(self, name: TileName) -> None:
        """Bring a tile to the layer's legend, unless that has been done."""
        tile = self.read(name)
        if tile.note.values not in ((), self._legend.values):
            before = levels_of(msgspec.structs.replace(self._legend, values=tile.note.values))
            levels = levels_of(self._legend).encode(before.decode(tile.levels))
            note = msgspec.structs.replace(tile.note, values=self._legend.values)
            self.write(name, Tile(levels * (tile.levels > 0), note, tile.weights))

    def _path(self, name: TileName) -> Path:
        return self._folder / "{}/{}/{}.png".format(*name)
