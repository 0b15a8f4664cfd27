"""The map as a whole. All that it remembers is a small state, and the files themselves."""

import os
from pathlib import Path

import msgspec

from onboard.config.leg import Origin
from onboard.imaging.stripmap.headers import Quality
from onboard.products.atomic import atomic_write, remove_partial_files
from onboard.products.map.cover import cover
from onboard.products.map.frame import Frame, new_index
from onboard.products.map.index import Change, Flown, Index, Layer, TileName
from onboard.products.map.pyramid import Painter, Pyramid
from onboard.products.map.tiles import Note, Tiles


class MosaicState(msgspec.Struct, frozen=True, kw_only=True):
    index: Index | None = None
    changes: int = 0
    changes_bytes: int = 0
    track_bytes: int = 0


class Mosaic:
    """Given the state from before a change, the same change gives the same files again."""

    def __init__(self, folder: Path, state: MosaicState | None) -> None:
        self.state = state or MosaicState()
        self._folder = folder
        remove_partial_files(folder)

    def frame(self, origin: Origin | None, most_pixel_m: float) -> Frame:
        """Call before drawing. The first call settles the frame and the zooms for all layers."""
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
        """A legend whose values differ from last time rewrites every tile of the layer."""
        state, index, layer = self.state, self.state.index, painter.layer
        assert index, "the frame comes first"
        tiles, number = Tiles(self._folder, layer), state.changes + 1
        changed: set[TileName] = set()
        if (known := index.layer(layer.name)) and known.legend.values != layer.legend.values:
            changed.update(tiles.names())
            for name in changed:
                tiles.recode(name)
        patches, bounds = cover(Frame(index), painter)
        note = Note(
            change=number, source=painter.source, quality=quality, values=layer.legend.values
        )
        changed |= Pyramid(index, tiles, painter, note).draw(patches)
        if changed and (index := index.including(layer, bounds)) != state.index:
            with atomic_write(self._folder / "map.json") as file:
                file.write(msgspec.json.encode(index) + b"\n")
        change = Change(
            change=number,
            layer=layer.name,
            tiles=sorted(changed),
            track=track,
            quality=quality,
            doubtful=doubtful,
        )
        self.state = MosaicState(
            index=index,
            changes=number,
            track_bytes=_append(self._folder / "track.jsonl", state.track_bytes, track),
            changes_bytes=_append(self._folder / "changes.jsonl", state.changes_bytes, change),
        )
        return change

    def put_shapes(self, layer: Layer, geojson: bytes) -> Change:
        """Replace a layer of the kind "geojson", on a map that has tiles already."""
        index = self.state.index
        assert index, "the frame comes first"
        if index.bounds and not index.layer(layer.name):
            index = index.including(layer, index.bounds)
        return self._put_file(layer, ".geojson", geojson, index)

    def put_picture(self, layer: Layer, png: bytes) -> Change:
        """Replace a layer of the kind "picture", and its legend."""
        index = self.state.index
        assert index, "the frame comes first"
        layers = {known.name: known for known in index.layers} | {layer.name: layer}
        index = msgspec.structs.replace(index, layers=tuple(layers.values()))
        return self._put_file(layer, ".png", png, index)

    def _put_file(self, layer: Layer, suffix: str, content: bytes, index: Index) -> Change:
        state = self.state
        with atomic_write(self._folder / f"{layer.name}{suffix}") as file:
            file.write(content)
        if index != state.index:
            with atomic_write(self._folder / "map.json") as file:
                file.write(msgspec.json.encode(index) + b"\n")
        change = Change(change=state.changes + 1, layer=layer.name, tiles=[])
        size = _append(self._folder / "changes.jsonl", state.changes_bytes, change)
        self.state = msgspec.structs.replace(
            state, index=index, changes=change.change, changes_bytes=size
        )
        return change


def _append(path: Path, size: int, entry: msgspec.Struct | None) -> int:
    """Write at the known end, so that a repeated line lands on itself. Returns the new end."""
    line = b"" if entry is None else msgspec.json.encode(entry) + b"\n"
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
        file.seek(size)
        file.write(line)
    return size + len(line)
