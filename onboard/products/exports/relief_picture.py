"""A relief from above, north up: amplitude beside height, with the obstacles ringed."""

import math
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor, ImageDraw

from onboard.imaging.relief import cells as c
from onboard.products.exports.request import Request
from onboard.products.relief.layers import HEIGHT_COLOURS, OBSTACLE_COLOUR, shown_heights_m
from onboard.products.relief.sheets import Window
from onboard.products.relief.stored import StoredRelief

_LEAST_SIDE, _MOST_SIDE = 360, 1600  # pixels of a panel's longer side
_LEAST_WIDTH = 200  # for the captions
_MARGIN, _CAPTION = 10, 44
_UNKNOWN = (24, 26, 36)
_LABELS = 30


def write_png(request: Request, file: BinaryIO) -> None:
    relief = StoredRelief(request)
    longest = max(map(len, relief.window))
    stride, zoom = math.ceil(longest / _MOST_SIDE), math.ceil(_LEAST_SIDE / longest)
    amplitude, height_m = _thinned(relief, stride)
    title, unit = "Temperature", "K"
    if relief.config.feed.domain != "real":
        title, unit, amplitude = "Amplitude", "dB", 20 * np.log10(np.maximum(amplitude, 1e-30))
    known = amplitude[np.isfinite(amplitude)]
    shown = np.percentile(known, [1, 99.8]) if known.size else (0, 1)
    panels = (
        (title, unit, amplitude, shown, ("#303030", "#ffffff")),
        ("Height", "m", height_m, shown_heights_m(relief.config.relief.obstacle_m), HEIGHT_COLOURS),
    )
    rows, columns = zoom * np.array(height_m.shape)
    pitch = max(columns, _LEAST_WIDTH) + _MARGIN
    picture = Image.new("RGB", (2 * pitch + _MARGIN, rows + _MARGIN + _CAPTION), _UNKNOWN)
    draw = ImageDraw.Draw(picture)
    for index, (title, unit, values, (low, high), colours) in enumerate(panels):
        left, top = _MARGIN + index * pitch, _MARGIN + rows + 6
        shares = (values[::-1].repeat(zoom, 0).repeat(zoom, 1) - low) / max(high - low, 1e-9)
        picture.paste(_coloured(shares, colours), (left, _MARGIN))
        picture.paste(_coloured(np.tile(np.linspace(0, 1, 60), (10, 1)), colours), (left, top + 2))
        draw.text((left + 66, top), f"{title}, {low:.0f} to {high:.0f} {unit}")
    west, south, east, north = relief.bounds_m
    extent = f"{west:.0f} to {east:.0f} m east, {south:.0f} to {north:.0f} m north"
    draw.text((_MARGIN, _MARGIN + rows + 24), extent)
    pixel_m = relief.cell_m * stride / zoom
    for rank, found in enumerate(relief.obstacles()):
        x = _MARGIN + pitch + (found.east_m - west) / pixel_m
        y = _MARGIN + rows - (found.north_m - south) / pixel_m
        draw.ellipse((x - 9, y - 9, x + 9, y + 9), outline=OBSTACLE_COLOUR, width=2)
        if rank < _LABELS:
            label = f"{found.height_m:.1f} m"
            draw.text((x, y + 12), label, anchor="mt", stroke_width=1, stroke_fill="black")
    picture.save(file, "PNG")


def _thinned(relief: StoredRelief, stride: int) -> NDArray:
    """Amplitude and height, each the highest of `stride` cells a side, so that no mast is lost."""
    columns, rows = relief.window
    thinned = np.full((2, -(-len(rows) // stride), -(-len(columns) // stride)), np.nan)
    for name in relief.names:
        sheet = Window.around([name])
        cells = relief.sheets.cells(sheet)
        column, row = np.meshgrid(
            np.array(sheet.columns) - columns.start, np.array(sheet.rows) - rows.start
        )
        inside = (column >= 0) & (column < len(columns)) & (row >= 0) & (row < len(rows))
        for target, field in zip(thinned, (c.amplitude, c.height_m), strict=True):
            np.fmax.at(
                target, (row[inside] // stride, column[inside] // stride), field(cells[inside])
            )
    return thinned


def _coloured(shares: NDArray, colours: tuple[str, ...]) -> Image.Image:
    stops = np.array([ImageColor.getrgb(colour) for colour in colours])
    along = np.linspace(0, 1, len(stops))
    pixels = np.stack([np.interp(shares, along, band) for band in stops.T], axis=-1)
    pixels[np.isnan(shares)] = _UNKNOWN
    return Image.fromarray(pixels.astype(np.uint8))
