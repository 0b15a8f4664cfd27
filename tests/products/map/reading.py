"""Reads a map as another program would: from docs/run-folder.md, with pillow and pyproj."""

import json
from dataclasses import dataclass

import numpy as np
import pyproj
from PIL import Image

WORLD_M = 40_075_016.68557849


@dataclass
class Pixels:
    """Every known pixel of one zoom."""

    east_m: np.ndarray
    north_m: np.ndarray
    values: np.ndarray

    def miss_m(self, east_m, north_m):
        """From the brightest pixel to this place."""
        best = self.values.argmax()
        return np.hypot(self.east_m[best] - east_m, self.north_m[best] - north_m)

    def within(self, east_m, north_m):
        inside = (self.east_m > east_m[0]) & (self.east_m < east_m[1])
        return self.values[inside & (self.north_m > north_m[0]) & (self.north_m < north_m[1])]


def index(tiles_path):
    return json.loads((tiles_path / "map.json").read_text())


def pixels(tiles_path, coarser=0, layer="brightness"):
    about = index(tiles_path)
    zoom = about["maxzoom"] - coarser
    [legend] = [each["legend"] for each in about["layers"] if each["name"] == layer]
    parts = []
    for path in tiles_path.glob(f"{layer}/{zoom}/*/*.png"):
        assert 0 <= int(path.parent.name) < 2**zoom
        with Image.open(path) as image:
            levels, _, _, opacity = np.asarray(image.convert("RGBA")).transpose(2, 0, 1)
        row, column = np.nonzero(opacity)
        x = ((int(path.parent.name) + (column + 0.5) / 256) / 2**zoom - 0.5) * WORLD_M
        y = (0.5 - (int(path.stem) + (row + 0.5) / 256) / 2**zoom) * WORLD_M
        parts.append([x, y, np.interp(levels[row, column], legend["levels"], legend["values"])])
    x, y, values = np.concatenate(parts, axis=1)
    if about["frame"] == "web-mercator":
        x, y = pyproj.Transformer.from_crs(3857, local_plane(**about["origin"])).transform(x, y)
    return Pixels(x, y, values)


def local_plane(lat_deg, lon_deg, **_):
    return f"+proj=aeqd +lat_0={lat_deg} +lon_0={lon_deg} +datum=WGS84"


def mean_db(values_db):
    return 10 * np.log10(np.mean(10 ** (values_db / 10)))


def files(path):
    return {each.relative_to(path): each.read_bytes() for each in path.rglob("*") if each.is_file()}
