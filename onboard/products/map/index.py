"""The records of the map's JSON files, which the viewer, the link and users' programs read."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec
from numpy.typing import NDArray

from onboard.formats.revisions import Revisions
from onboard.geometry.geodesy import Bounds, Place
from onboard.stream.headers import Quality

TileName = tuple[int, int, int]  # zoom, x, y


class Legend(msgspec.Struct, frozen=True, kw_only=True):
    """What grey levels stand for, and how to show them."""

    unit: str  # values in "dB" are averaged as power
    levels: tuple[int, ...]
    values: tuple[float, ...]  # rising; linear between the levels
    shown: tuple[float, float]
    colours: tuple[str, ...]
    labels: tuple[str, ...] = ()

    @classmethod
    def linear(cls, unit: str, low: float, high: float, colours: Sequence[str]) -> "Legend":
        """A legend whose levels 1 to 255 run evenly from `low` to `high`."""
        ends = float(low), float(high)
        return cls(unit=unit, levels=(1, 255), values=ends, shown=ends, colours=tuple(colours))

    @classmethod
    def classes(cls, labels: Sequence[str], colours: Sequence[str]) -> "Legend":
        """A legend of named classes, in which class n is level n + 1."""
        return cls(
            unit="",
            levels=(1, 255),
            values=(0.0, 254.0),
            shown=(0.0, len(labels) - 1.0),
            colours=tuple(colours),
            labels=tuple(labels),
        )


class Span(msgspec.Struct, frozen=True):
    """An axis of a picture, from its left or top edge to the other."""

    title: str  # ends in the unit, as "Range (m)" does
    start: float
    end: float

    @classmethod
    def around(cls, title: str, middles: NDArray, step: float) -> "Span":
        return cls(title, float(middles[0] - step / 2), float(middles[-1] + step / 2))


class Layer(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One quantity that the map can show, such as brightness or height."""

    name: str  # of its folder
    title: str
    legend: Legend
    urgent: tuple[int, ...] = ()  # classes that win a coarser pixel, the most urgent first
    kind: Literal["tiles", "geojson", "picture"] = "tiles"  # see docs/run-folder.md
    axes: tuple[Span, Span] | None = None  # of a picture: across, then down


class Index(msgspec.Struct, frozen=True, kw_only=True):
    """The content of map.json: the map's coordinates, zooms, extent and layers."""

    frame: Literal["web-mercator", "local"]
    origin: Place | None
    minzoom: int
    maxzoom: int
    bounds: Bounds | None = None  # None before the first tile, and so if all layers are pictures
    layers: tuple[Layer, ...] = ()

    def layer(self, name: str) -> Layer | None:
        return next((layer for layer in self.layers if layer.name == name), None)

    def including(self, layer: Layer, bounds: Bounds | None = None) -> "Index":
        """A copy with the layer added or replaced, and the bounds grown to hold `bounds`."""
        if bounds and self.bounds:
            west, south, east, north = zip(self.bounds, bounds, strict=True)
            bounds = min(west), min(south), max(east), max(north)
        layers = {known.name: known for known in self.layers} | {layer.name: layer}
        return msgspec.structs.replace(
            self, bounds=bounds or self.bounds, layers=tuple(layers.values())
        )


def read_index(tiles_path: Path) -> Index | None:
    """The map.json of a run's tiles folder, or None if it is missing or damaged."""
    try:
        return msgspec.json.decode(Revisions(tiles_path).read("map.json"), type=Index)
    except (OSError, msgspec.DecodeError):
        return None


class Flown(msgspec.Struct, frozen=True, kw_only=True):
    """A straight stretch of the aircraft's track, and a line of track.jsonl."""

    leg: int
    start: tuple[float, float]
    end: tuple[float, float]
    time_s: float
    heading_deg: float
    height_m: float
    speed_m_s: float


def read_track(tiles_path: Path) -> Iterator[Flown]:
    """The sound lines of a run's track.jsonl, if it has one."""
    with suppress(FileNotFoundError), (tiles_path / "track.jsonl").open("rb") as file:
        for line in file:
            with suppress(msgspec.DecodeError):
                yield msgspec.json.decode(line, type=Flown)


class Change(msgspec.Struct, frozen=True, kw_only=True):
    """One update of the map: a line of changes.jsonl, and the message with the topic "tile"."""

    change: int
    layer: str
    tiles: list[TileName]
    track: Flown | None = None
    quality: Quality | None = None
    doubtful: bool = False
