"""The map as a whole, which a tile step draws on with its own `Painter` or with a regular grid.

All that the map remembers is a small state, and the files themselves.
"""

import os
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.formats.atomic import remove_partial_files
from onboard.formats.revisions import Revisions
from onboard.geometry.geodesy import Origin
from onboard.products.map.frame import Frame, Patch, cover, new_index
from onboard.products.map.index import Change, Flown, Index, Layer, TileName
from onboard.products.map.levels import levels_of
from onboard.products.map.tiles import Note, Painter, Pyramid, Tile, Tiles
from onboard.stream.headers import Quality


class MosaicState(msgspec.Struct, frozen=True, kw_only=True):
    """What a restarted tile stage needs: the index, and how far the two logs are written."""

    index: Index | None = None
    changes: int = 0
    changes_bytes: int = 0
    track_bytes: int = 0


class Mosaic:
    """Draws layers into a run's tiles folder, and lists each change for those who follow it.

    Given the state from before a change, the same change gives the same files again.
    """

    def __init__(self, folder: Path, state: MosaicState | None) -> None:
        self.state = state or MosaicState()
        self._folder, self._files = folder, Revisions(folder)
        self._tiles: dict[str, Tiles] = {}  # by layer
        self._unsettled: set[str] = set()  # layers whose new legend a failed change left half done
        remove_partial_files(folder)

    def frame(self, origin: Origin | None, most_pixel_m: float) -> Frame:
        """Return the map's frame, which the first call settles. Call it before drawing."""
        index = self.state.index or new_index(origin, most_pixel_m)
        self.state = msgspec.structs.replace(self.state, index=index)
        return Frame(index)

    def draw(
        self,
        painter: Painter,
        track: Flown | None = None,
        quality: Quality | None = None,
        doubtful: bool = False,
    ) -> Change:
        """Draw the painter's area at every zoom, and announce the change.

        A legend whose values differ from last time rewrites every tile of the layer.
        """
        index, layer = self._index, painter.layer
        tiles = self._tiles.setdefault(layer.name, Tiles(self._folder / layer.name))
        changed: set[TileName] = set()
        if (known := index.layer(layer.name)) and known.legend.values != layer.legend.values:
            self._unsettled.add(layer.name)
        if layer.name in self._unsettled:
            changed = tiles.recode(layer.legend)
        patches, bounds = cover(Frame(index), painter)
        number = self.state.changes + 1
        note = Note(
            change=number, source=painter.source, quality=quality, values=layer.legend.values
        )
        changed |= Pyramid(index, tiles, painter, note).draw(patches)
        change = Change(
            change=number,
            layer=layer.name,
            tiles=sorted(changed),
            track=track,
            quality=quality,
            doubtful=doubtful,
        )
        self._announce(change, index.including(layer, bounds) if changed else index)
        self._unsettled.discard(layer.name)
        return change

    def put_shapes(self, layer: Layer, geojson: bytes) -> Change:
        """Replace a layer of the kind "geojson", on a map that has tiles already."""
        index = self._index.including(layer) if self._index.bounds else self._index
        return self._put_file(layer, ".geojson", geojson, index)

    def put_picture(self, layer: Layer, png: bytes) -> Change:
        """Replace a layer of the kind "picture", and its legend."""
        return self._put_file(layer, ".png", png, self._index.including(layer))

    @property
    def _index(self) -> Index:
        assert self.state.index, "the frame comes first"
        return self.state.index

    def _put_file(self, layer: Layer, suffix: str, content: bytes, index: Index) -> Change:
        self._files.replace(f"{layer.name}{suffix}", content)
        change = Change(change=self.state.changes + 1, layer=layer.name, tiles=[])
        return self._announce(change, index)

    def _announce(self, change: Change, index: Index) -> Change:
        """Write the index, the track and, last, the change, so that a reader finds the rest."""
        state = self.state
        if index != state.index:
            content = msgspec.json.encode(index) + b"\n"
            self._files.replace("map.json", content, synced=change.layer in self._unsettled)
        track, changes = self._folder / "track.jsonl", self._folder / "changes.jsonl"
        try:
            self.state = MosaicState(
                index=index,
                changes=change.change,
                track_bytes=_append(track, state.track_bytes, change.track),
                changes_bytes=_append(changes, state.changes_bytes, change),
            )
        except OSError:  # the next lines may be shorter than what this change left
            for path, size in (track, state.track_bytes), (changes, state.changes_bytes):
                with suppress(OSError):
                    os.truncate(path, size)
            raise
        return change


def _append(path: Path, size: int, entry: msgspec.Struct | None) -> int:
    """Write at the known end, so that a repeated line lands on itself. Returns the new end."""
    line = b"" if entry is None else msgspec.json.encode(entry) + b"\n"
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
        file.seek(size)
        file.write(line)
    return size + len(line)


@dataclass(frozen=True)
class Grid:
    """Values in cells of the local plane.

    Each axis is evenly spaced, rising or falling, and has at least two cells.
    """

    values: NDArray  # [north, east], NaN where unknown; as power if the legend is in dB
    east_m: NDArray  # [east]: the cells' middles
    north_m: NDArray  # [north]
    origin: Origin | None = None


def put_grid(mosaic: Mosaic, layer: Layer, grid: Grid, track: Flown | None = None) -> Change:
    """Draw a grid on a layer. Each known cell replaces what the layer had there."""
    painter = _GridPainter(layer, grid)
    mosaic.frame(grid.origin, min(map(abs, painter.steps_m)) / 2)
    return mosaic.draw(painter, track)


class _GridPainter:
    """Gives each pixel the level of the cell that it lies in."""

    def __init__(self, layer: Layer, grid: Grid) -> None:
        if grid.values.shape != (len(grid.north_m), len(grid.east_m)) or min(grid.values.shape) < 2:
            raise ValueError("a grid is values[north, east], at least 2 by 2")
        self.layer = layer
        axes_m = grid.east_m, grid.north_m
        self.steps_m = [float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in axes_m]
        self._edges_m = [
            np.array([axis[0] - step / 2, axis[-1] + step / 2], float)
            for axis, step in zip(axes_m, self.steps_m, strict=True)
        ]
        self.corners_m = self._edges_m[0].repeat(2), np.tile(self._edges_m[1], 2)
        levels = levels_of(layer.legend).encode(np.nan_to_num(grid.values))
        self._levels = np.pad(levels * np.isfinite(grid.values), 1)
        self.source: tuple[int, ...] = (zlib.crc32(self._levels.tobytes()),)

    def is_near(self, east_m: NDArray, north_m: NDArray, margin_m: float) -> NDArray:
        east, north = (
            abs(place_m - edges_m.mean()) < np.ptp(edges_m) / 2 + margin_m
            for place_m, edges_m in zip((east_m, north_m), self._edges_m, strict=True)
        )
        return east & north

    def paint(self, tile: Tile, patch: Patch) -> bool:
        places_m = patch.places_m()
        column, row = (
            np.clip((place_m - edges_m[0]) / step_m + 1, 0, size - 1).astype(np.intp)
            for place_m, edges_m, step_m, size in zip(
                places_m, self._edges_m, self.steps_m, self._levels.shape[::-1], strict=True
            )
        )
        levels = self._levels[row, column]
        np.copyto(tile.levels[patch.window], levels, where=levels > 0)
        return bool(levels.any())
