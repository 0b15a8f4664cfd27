"""Exports a relief as arrays (.npz), a point cloud (.ply) or a picture (.png)."""

import logging
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from onboard.errors import InputError
from onboard.formats.atomic import atomic_write
from onboard.formats.npy import add_array
from onboard.formats.ply import write_ply
from onboard.geometry.geodesy import Bounds, Place
from onboard.products.export import Format, Formats, Request
from onboard.products.folder import RunFolder
from onboard.products.frames import stored_frames
from onboard.products.map.index import read_index
from onboard.products.pictures import Box, Page, coloured, place_in_words
from onboard.products.relief import cells
from onboard.products.relief.cells import SIDE, VISITS, Name, Obstacle, Sheets, Window
from onboard.products.relief.tile import HEIGHT_COLOURS, OBSTACLE_COLOUR, HasRelief, shown_heights_m
from onboard.stream.points import AMPLITUDE, COLUMNS, EAST, NORTH, SHARED

_BAND_CELLS = 1 << 19

MAX_CELLS = 1 << 27  # 3.8 GB


_LEAST_SIDE, _MOST_SIDE = 450, 1600  # pixels of a panel's longer side
_LEFT, _TOP, _BOTTOM = 76, 36, 56
_BAR, _BAR_ROOM = 12, 84
_UNKNOWN = "#181a24"
_GREYS = "#303030", "#ffffff"
_LABELS = 30


log = logging.getLogger(__name__)


class StoredRelief:
    """A run's relief on disk. `window` holds every known cell within the requested area."""

    def __init__(self, request: Request[HasRelief]) -> None:
        folder = request.folder
        self.config = request.config
        self.cell_m = cell_m = self.config.relief.cell_m
        self.sheets = Sheets(folder.path, self.config.relief)
        self.sheets.catch_up(folder)
        self.names = self.sheets.names()
        corners = [corner for name in self.names for corner in self._corners(name)]
        if not corners:
            raise InputError(f"{folder.path} holds no heights: nothing was measured")
        (west, south), (east, north) = np.min(corners, 0) * cell_m, np.max(corners, 0) * cell_m
        origin = _origin(request) if request.area else None
        self.bounds_m: Bounds = request.within_area(origin, (west, south, east, north))
        west, south, east, north = (round(edge_m / cell_m, 6) for edge_m in self.bounds_m)
        self.window = Window(
            range(math.floor(west), math.ceil(east)), range(math.floor(south), math.ceil(north))
        )

    def bands(self) -> Iterator[NDArray]:
        """The window's `cells[row, column, field]`, a few rows at a time from the south."""
        columns, rows = self.window
        step = max(1, _BAND_CELLS // len(columns))
        for start in range(0, len(rows), step):
            yield self.sheets.cells(Window(columns, rows[start : start + step]))

    def obstacles(self) -> list[Obstacle]:
        """The obstacles within the area, the highest first."""
        found = (it for name in self.names for it in self.sheets.obstacles(name))
        wanted = (it for it in found if self.holds(it.east_m, it.north_m))
        return sorted(wanted, key=lambda it: -it.height_m)

    def holds(self, east_m: NDArray | float, north_m: NDArray | float) -> NDArray | bool:
        west, south, east, north = self.bounds_m
        return (west <= east_m) & (east_m <= east) & (south <= north_m) & (north_m <= north)

    def _corners(self, name: Name) -> list[NDArray]:
        known = np.argwhere(self.sheets.cells(Window.around([name]))[..., VISITS].T)
        known += SIDE * np.array(name)
        return [known.min(axis=0), known.max(axis=0) + 1] if len(known) else []


def _origin(request: Request[HasRelief]) -> Place | None:
    if (index := read_index(request.folder.tiles_path)) is None:
        raise InputError("--area needs the run's tiles/map.json, which cannot be read")
    return index.origin


def write_npz(request: Request[HasRelief], file: BinaryIO) -> None:
    """Write the grid as [north, east] arrays, with the cells' places and the obstacles."""
    relief = StoredRelief(request)
    shape = len(relief.window.rows), len(relief.window.columns)
    if shape[0] * shape[1] > MAX_CELLS:
        raise InputError(
            f"the grid has {shape[0]:,} by {shape[1]:,} cells, and a file holds {MAX_CELLS:,}: "
            "pick a part with --area"
        )
    east_m, north_m = relief.window.axes_m(relief.cell_m)
    rows = np.reshape([astuple(found) for found in relief.obstacles()], (-1, 5))
    obstacles, at_least = rows[:, :4], rows[:, 4]
    with zipfile.ZipFile(file, "w") as archive:
        for field in (cells.amplitude, cells.height_m, cells.height_error_m):
            add_array(archive, field.__name__, shape, np.float32, map(field, relief.bands()))
        add_array(archive, "east_m", shape, np.float64, (east_m for _ in north_m))
        add_array(archive, "north_m", shape, np.float64, (np.full(shape[1], m) for m in north_m))
        add_array(archive, "obstacles", obstacles.shape, np.float64, [obstacles])
        add_array(archive, "at_least", shape, np.bool_, map(cells.at_least, relief.bands()))
        add_array(archive, "obstacles_at_least", at_least.shape, np.bool_, [at_least])


def write_cloud(request: Request[HasRelief], file: BinaryIO) -> None:
    """Write the points of every stored cloud as one PLY file."""
    folder, relief = request.folder, StoredRelief(request)

    def chunks() -> Iterator[NDArray]:
        for number in stored_frames(folder):
            points = cells.stored_points(folder, number)[:, :SHARED]
            yield points[relief.holds(points[:, EAST], points[:, NORTH])]

    if not write_ply(file, COLUMNS[AMPLITUDE:SHARED], chunks()):
        raise InputError(f"{folder.path} holds no points{' in --area' if request.area else ''}")


def write_png(request: Request[HasRelief], file: BinaryIO) -> None:
    """Draw the relief from above, north up: amplitude beside height, with obstacles ringed."""
    relief = StoredRelief(request)
    longest = max(map(len, relief.window))
    stride, zoom = math.ceil(longest / _MOST_SIDE), math.ceil(_LEAST_SIDE / longest)
    amplitude, height_m = _thinned(relief, stride)
    title = "Temperature (K)"
    if relief.config.feed.domain != "real":
        title, amplitude = "Amplitude (dB)", 20 * np.log10(np.maximum(amplitude, 1e-30))
    known = amplitude[np.isfinite(amplitude)]
    low, high = np.percentile(known, [3, 99.8]) if known.size else (0, 0)
    panels = (
        (title, amplitude, (low - 0.5, high + 0.5), _GREYS),
        ("Height (m)", height_m, shown_heights_m(relief.config.relief.obstacle_m), HEIGHT_COLOURS),
    )
    rows, columns = (zoom * size for size in height_m.shape)
    pitch, pixel_m = _LEFT + columns + _BAR_ROOM, relief.cell_m * stride / zoom
    west_m, south_m = (span.start * relief.cell_m for span in relief.window)
    page, pastes = Page(2 * pitch, _TOP + rows + _BOTTOM), []
    page.upright_text(14, _TOP + rows // 2, "North (m)")
    for index, (title, values, (low, high), colours) in enumerate(panels):
        box = Box(_LEFT + index * pitch, _TOP, columns, rows)
        bar = Box(box.right + _BAR, _TOP, _BAR, rows)
        page.text(box.left + columns / 2, _TOP / 2, title)
        page.text(box.left + columns / 2, box.bottom + 40, "East (m)")
        page.axis_below(box, west_m, west_m + columns * pixel_m)
        page.axis_beside(box, south_m + rows * pixel_m, south_m)
        page.axis_beside(bar, high, low, side=1)
        shares = (values[::-1].repeat(zoom, 0).repeat(zoom, 1) - low) / (high - low)
        pastes += [(box, shares, colours), (bar, np.linspace([1] * _BAR, 0, rows), colours)]

    picture = page.image.convert("RGB")
    for place, shares, colours in pastes:
        pixels = coloured(shares, colours, _UNKNOWN).astype(np.uint8)
        picture.paste(Image.fromarray(pixels), (place.left, place.top))
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(14)
    for rank, found in enumerate(relief.obstacles()):
        x = box.left + (found.east_m - west_m) / pixel_m
        y = box.bottom - (found.north_m - south_m) / pixel_m
        draw.ellipse((x - 10, y - 10, x + 10, y + 10), outline=OBSTACLE_COLOUR, width=2)
        if rank < _LABELS:
            label = found.height_in_words(1)
            draw.text((x, y + 14), label, "white", font, "mt", stroke_width=2, stroke_fill="black")
    picture.save(file, "PNG")


def _thinned(relief: StoredRelief, stride: int) -> NDArray:
    """Amplitude and height, each the highest of `stride` cells a side, so that no mast is lost."""
    columns, rows = relief.window
    thinned = np.full((2, -(-len(rows) // stride), -(-len(columns) // stride)), np.nan)
    for name in relief.names:
        sheet = Window.around([name])
        values = relief.sheets.cells(sheet)
        column, row = np.meshgrid(
            np.array(sheet.columns) - columns.start, np.array(sheet.rows) - rows.start
        )
        inside = (column >= 0) & (column < len(columns)) & (row >= 0) & (row < len(rows))
        for target, field in zip(thinned, (cells.amplitude, cells.height_m), strict=True):
            np.fmax.at(
                target, (row[inside] // stride, column[inside] // stride), field(values[inside])
            )
    return thinned


def draw_relief(config: HasRelief, folder: RunFolder, out: Path) -> dict[str, str]:
    """Draw the picture that ends a run, or warn that it is empty. Returns lines for the user."""
    try:
        relief = StoredRelief(Request(folder, config))
        with atomic_write(out) as file:
            write_png(Request(folder, config), file)
    except InputError as error:
        log.warning("%s", error)
        return {}
    found = relief.obstacles()
    text = f"{len(found) or 'none'} seen above {relief.config.relief.obstacle_m:g} m"
    for top in found[:1]:
        place = place_in_words(folder, top.east_m, top.north_m)
        text += f"; the highest is {top.height_in_words(1)}, at {place}"
    if count := sum(it.at_least for it in found):
        text += f"; {count} may rise above what was seen"
    return {"Obstacles": text}


FORMATS: Formats[HasRelief] = {
    ".npz": Format(write_npz, ("--area",)),
    ".png": Format(write_png, ("--area",)),
    ".ply": Format(write_cloud, ("--area",)),
}
