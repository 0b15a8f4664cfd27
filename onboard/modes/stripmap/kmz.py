"""Writes a map for Google Earth: a pyramid of overlays, each loaded as it comes into view."""

import io
import math
import zipfile
from collections.abc import Iterable
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from onboard.errors import InputError
from onboard.formats.atomic import workspace
from onboard.geometry.geodesy import Origin, to_geographic, to_local, wrapped_deg
from onboard.modes.stripmap.config import StripmapConfig
from onboard.modes.stripmap.joined import JoinedBrightness
from onboard.products.blocks import Sums
from onboard.products.canvas import BLOCK, Canvas, outline
from onboard.products.export import Request, Written, require_origin
from onboard.products.map.levels import grey

Tile = tuple[int, int, int]  # level (0 is the finest), row, column
_MOST_LATITUDE_DEG = 89
_DEGREE_M = 111_700  # the longest that a degree gets


class _Degrees:
    """A `Projection` to longitude and latitude. Longitude runs on past 180°."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin

    def from_local(self, east_m: NDArray, north_m: NDArray) -> tuple[NDArray, NDArray]:
        lat_deg, lon_deg = to_geographic(self._origin, east_m, north_m)
        return self._origin.lon_deg + wrapped_deg(lon_deg - self._origin.lon_deg), lat_deg

    def to_local(self, x: NDArray, y: NDArray) -> tuple[NDArray, NDArray]:
        return to_local(self._origin, y, x)


def write_kmz(request: Request[StripmapConfig], file: BinaryIO) -> Written:
    """Write the brightness as a KML super-overlay, in grey and clear where nothing was imaged."""
    raster = JoinedBrightness(request)
    canvas = _canvas(raster)
    with workspace(file) as scratch, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        pyramid = [raster.sums(canvas, scratch)]
        while max(map(len, canvas.whole)) > BLOCK << (len(pyramid) - 1):
            pyramid.append(pyramid[-1].halved(scratch / f"level{len(pyramid)}"))
        shown_db, top = raster.shown_db, len(pyramid) - 1

        root, document = _document(", ".join(raster.names))
        for block in pyramid[top]:
            _link(document, canvas, (top, *block), least_pixels=0)
        archive.writestr("doc.kml", _text(root))  # readers open the first
        for level, sums in enumerate(pyramid):
            for block in sums:
                tile = level, *block
                finer = _quarters(tile, pyramid[level - 1]) if level else []
                archive.writestr(f"{_name(tile)}.kml", _overlay(canvas, tile, finer))
                picture = _picture(sums.mean(block), shown_db)
                archive.writestr(f"{_name(tile)}.png", picture, zipfile.ZIP_STORED)
    return Written(raster.lines)


def _canvas(raster: JoinedBrightness) -> Canvas:
    origin = require_origin(raster.origin, "KMZ")
    degrees = _Degrees(origin)
    _, lat_deg = degrees.from_local(*outline(raster.bounds_m))
    if abs(lat_deg).max() > _MOST_LATITUDE_DEG:
        raise InputError(f"KMZ reaches only to {_MOST_LATITUDE_DEG}° of latitude: export a .tif")
    step_deg = raster.pixel_m / _DEGREE_M
    # A whole degree of latitude sets the width, so that maps of the same ground share a grid.
    steps_deg = step_deg / math.cos(math.radians(math.floor(abs(lat_deg).min()))), step_deg
    canvas = Canvas.snapped(degrees, steps_deg, raster.bounds_m)
    (rows, columns), west_deg = canvas.whole, canvas.corner[0]
    side = BLOCK << ((max(len(rows), len(columns)) - 1) // BLOCK).bit_length()
    # GDAL reads only a pyramid with one tile at its top.
    if (west_deg + 180) % 360 + side * steps_deg[0] <= 360:
        return canvas
    if (west_deg + 180) % 360 + len(columns) * steps_deg[0] <= 360:
        corner_deg = west_deg - (side - len(columns)) * steps_deg[0], canvas.corner[1]
        whole = rows, range(side - len(columns), side)
        return Canvas(degrees, corner_deg, steps_deg, raster.bounds_m, fixed=whole)
    # Tiles count from the 180th meridian, so that none lies across it.
    corner_deg = math.copysign(180, origin.lon_deg), canvas.corner[1]
    return Canvas(degrees, corner_deg, steps_deg, raster.bounds_m)


def _picture(power: NDArray, shown_db: tuple[float, float]) -> bytes:
    black_db, white_db = shown_db
    levels = grey(np.nan_to_num(power), white_db, white_db - black_db)
    png = io.BytesIO()
    # Older GDAL takes the alpha of a grey picture for green.
    pixels = np.dstack([levels, levels, levels, 255 * np.isfinite(power)]).astype(np.uint8)
    Image.fromarray(pixels).save(png, "PNG", compress_level=3)
    return png.getvalue()


def _overlay(canvas: Canvas, tile: Tile, finer: Iterable[Tile]) -> bytes:
    root, document = _document(_name(tile))
    _region(document, canvas, tile, least_pixels=0)  # GDAL knows a pyramid by it
    overlay = _add(document, "GroundOverlay", drawOrder=64 - tile[0])
    _add(overlay, "Icon", href=f"{_name(tile)}.png")
    _add(overlay, "LatLonBox", **_box_deg(canvas, tile))
    for quarter in finer:
        _link(document, canvas, quarter, least_pixels=BLOCK // 2)
    return _text(root)


def _link(document: Element, canvas: Canvas, tile: Tile, least_pixels: int) -> None:
    link = _add(document, "NetworkLink", name=_name(tile))
    _region(link, canvas, tile, least_pixels)
    _add(link, "Link", href=f"{_name(tile)}.kml", viewRefreshMode="onRegion")


def _region(parent: Element, canvas: Canvas, tile: Tile, least_pixels: int) -> None:
    region = _add(parent, "Region")
    _add(region, "LatLonAltBox", **_box_deg(canvas, tile))
    _add(region, "Lod", minLodPixels=least_pixels, maxLodPixels=-1)


def _box_deg(canvas: Canvas, tile: Tile) -> dict[str, str]:
    level, row, column = tile
    width, height = (step * (BLOCK << level) for step in canvas.steps)
    west, north = canvas.corner[0] + column * width, canvas.corner[1] - row * height
    west -= 360 * round((west + width / 2) / 360)
    edges = {"north": north, "south": max(north - height, -90), "east": west + width, "west": west}
    return {name: f"{edge:.10f}" for name, edge in edges.items()}


def _quarters(tile: Tile, finer: Sums) -> list[Tile]:
    level, row, column = tile
    blocks = ((2 * row + down, 2 * column + across) for down, across in np.ndindex(2, 2))
    return [(level - 1, *block) for block in blocks if block in finer]


def _name(tile: Tile) -> str:
    return "_".join(map(str, tile))


def _document(name: str) -> tuple[Element, Element]:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    # Google Earth may show a name as HTML, and XML cannot hold control characters.
    plain = "".join(letter if letter.isprintable() else " " for letter in name)
    return root, _add(root, "Document", name=plain.translate(str.maketrans("<>", "‹›")))


def _add(parent: Element, tag: str, **fields: object) -> Element:
    element = SubElement(parent, tag)
    for name, value in fields.items():
        SubElement(element, name).text = str(value)
    return element


def _text(root: Element) -> bytes:
    return tostring(root, encoding="UTF-8", xml_declaration=True)
