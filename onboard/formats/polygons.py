"""Reads the outline of a field from GeoJSON, KML or KMZ, whichever the file holds."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.formats.archives import open_member
from onboard.formats.text import decoded, read_bytes

MAX_BYTES, MAX_VERTICES = 8 << 20, 100_000
_CLOSED_SHARE = 0.02  # of a line's length: a path drawn by hand ends only near its start
# WGS 84, and the European and North American systems that lie within two metres of it.
_GEOGRAPHIC = re.compile(r"(CRS:?8[34]h?|EPSG\b.*\b(4326|4979|4258|4269))$", re.IGNORECASE)
_ADVICE = "save it in WGS 84 longitude and latitude (EPSG:4326)"

_Shape = tuple[bool, list[Any]]  # whether it is a polygon and not a line, and its rings


def read_polygons(path: Path) -> list[list[NDArray]]:
    """Every polygon of the file, as rings of `[vertex, (longitude, latitude)]` in degrees.

    The outer ring comes first and any holes follow. A ring ends with its first vertex again.
    Closed lines stand for polygons in a file that has none. Longitudes stay as they were saved,
    so a ring may jump at the 180th meridian or run past it.
    """
    data = read_bytes(path, MAX_BYTES)
    try:
        documents = _unzipped(data) if data.startswith(b"PK") else [data]
        return _polygons([shape for each in documents for shape in _shapes(decoded(each).strip())])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _shapes(text: str) -> list[_Shape]:
    if not text.startswith(("<", "{", "\x1e")):
        raise InputError("not GeoJSON, KML or KMZ")
    return _Kml(text).shapes if text[0] == "<" else list(_geojson(text))


def _polygons(shapes: list[_Shape]) -> list[list[NDArray]]:
    areas = [rings for is_polygon, rings in shapes if is_polygon and rings]
    lines = [] if areas else [rings for _, rings in shapes if rings]
    polygons = [list(map(_vertices, rings)) for rings in areas or lines]
    if sum(len(ring) for rings in polygons for ring in rings) > MAX_VERTICES:
        raise InputError(f"over {MAX_VERTICES:,} vertices: simplify the outline")
    if lines:
        polygons = [rings for rings in polygons if _is_closed(rings[0])]
    if not polygons:
        raise InputError("holds no polygon" + ", and no line that ends at its start" * bool(lines))
    return [list(map(_ring, rings)) for rings in polygons]


def _vertices(positions: Any) -> NDArray:
    try:
        vertices = np.array([(lon, lat) for lon, lat, *_ in map(_listed, positions)], float)
        vertices = vertices.reshape(len(positions), 2)
    except (TypeError, ValueError, OverflowError):
        raise InputError("a position is not a longitude and a latitude in degrees") from None
    if any(len(position) > 3 for position in positions) and (vertices == vertices.round()).all():
        raise InputError("its positions seem to have decimal commas: save them with points")
    if (wrong := ~(abs(vertices) <= (360, 90)).all(axis=1)).any():
        lon, lat = vertices[wrong][0]
        raise InputError(f"{lon:.9g}, {lat:.9g} is not a longitude and a latitude: {_ADVICE}")
    return vertices


def _is_closed(line: NDArray) -> bool:
    if len(line) < 4:
        return False
    steps = (np.diff(line, axis=0, append=line[:1]) + 180) % 360 - 180
    lengths = np.hypot(steps[:, 0] * np.cos(np.radians(line[0, 1])), steps[:, 1])
    return bool(lengths[-1] <= _CLOSED_SHARE * lengths.sum())


def _ring(vertices: NDArray) -> NDArray:
    if len(np.unique(vertices, axis=0)) < 3:
        raise InputError("a polygon has fewer than three corners")
    return vertices if (vertices[0] == vertices[-1]).all() else np.vstack([vertices, vertices[0]])


def _listed(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"expected a list, and found {str(value)[:40]!r}")
    return value


def _geojson(text: str) -> Iterator[_Shape]:
    """The shapes of one object, or of one after another as in a GeoJSON sequence."""
    decoder, gap, end = json.JSONDecoder(strict=False), re.compile(r"\S|$"), 0
    while (found := gap.search(text, end)) and found[0]:
        try:
            member, end = decoder.raw_decode(text, found.start())
            shapes = list(_members(member))
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid JSON: {error}") from None
        yield from shapes


def _members(member: Any) -> Iterator[_Shape]:
    if not isinstance(member, dict):  # a feature may have no geometry
        return
    if crs := member.get("crs"):
        named = crs.get("properties") if isinstance(crs, dict) else crs
        name = str(named.get("name", named) if isinstance(named, dict) else named)[:80]
        if not _GEOGRAPHIC.search(name):
            raise InputError(f"its crs is {name}: {_ADVICE}")
    kind, coordinates = str(member.get("type")).lower(), member.get("coordinates")
    if kind.removeprefix("multi") in ("polygon", "linestring"):
        for part in _listed(coordinates) if kind.startswith("multi") else [coordinates]:
            yield (True, _listed(part)) if kind.endswith("polygon") else (False, [part])
    for inner in _listed(member.get("features") or member.get("geometries") or []):
        yield from _members(inner)
    yield from _members(member.get("geometry"))


def _unzipped(data: bytes) -> list[bytes]:
    """A KMZ's documents with coordinates, since the main one may link to a file for each layer."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            room, documents = MAX_BYTES, []
            for name in sorted(names, key=lambda name: name.count("/")):
                with open_member(archive, name) as file:
                    documents.append(file.read(room + 1))
                room -= len(documents[-1])
                if room < 0:
                    break
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"an unreadable zip file: {error}") from None
    if room < 0:
        raise InputError(f"its KML is over {MAX_BYTES >> 20} MiB")
    if not documents:
        raise InputError("a zip file without KML; save a shapefile as GeoJSON first")
    return [document for document in documents if "coordinates" in decoded(document)]


class _Kml:
    """Collects the polygons and lines of a document, in whatever folders they lie."""

    def __init__(self, text: str) -> None:
        self.shapes: list[_Shape] = []
        self._open: list[str] = []  # the elements around the present place
        self._text: list[str] = []
        self._rings: list[Any] | None = None  # of the polygon being read
        parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._text.append, self._refuse
        try:
            parser.Parse(text.encode(), True)
        except expat.ExpatError as error:
            raise InputError(f"not valid KML: {error}") from None

    def _refuse(self, *_: object) -> None:
        raise InputError("declares XML entities, which KML has no use for")

    def _start(self, name: str, _: object) -> None:
        self._open.append(name.rpartition(":")[2])
        self._text.clear()
        if self._open[-1] == "Polygon":
            self._rings = []
            self.shapes.append((True, self._rings))

    def _end(self, _: str) -> None:
        name = self._open.pop()
        if name == "Polygon":
            self._rings = None
        elif name == "coordinates" and self._open[-1:] in (["LinearRing"], ["LineString"]):
            tuples = ",".join(map(str.strip, "".join(self._text).split(","))).split()
            ring = [position.split(",") for position in tuples]
            if self._rings is None:
                self.shapes.append((False, [ring]))
            elif ring:
                is_outer = "outerBoundaryIs" in self._open[-2:]
                self._rings.insert(0 if is_outer else len(self._rings), ring)
