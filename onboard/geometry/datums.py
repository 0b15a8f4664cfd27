"""Converts heights between sea level and the WGS 84 ellipsoid, with a geoid grid of PROJ's.

Every geoid, and every national sea level, counts as one datum: they differ by a metre or two, and
from the ellipsoid by up to 107 m. Nothing is fetched, and with no grid nothing is converted.
"""

import math
import os
import struct
import sys
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from onboard.dsp.bilinear import bilinear
from onboard.geometry.geodesy import Datum, Origin, Place

# EGM96 comes first, as it is the sea level of most GNSS receivers.
_GRIDS = "egm96_15.gtx", "us_nga_egm96_15.tif", "egm08_25.gtx", "us_nga_egm08_25.tif"
_SYSTEM_FOLDERS = f"{sys.prefix}/share/proj", "/usr/local/share/proj", "/usr/share/proj"
_GTX_HEADER = struct.Struct(">4d2i")  # south, west, their steps in degrees, rows and columns
MOST_GEOID_M = 110.0

NO_GRID = (
    "no geoid grid was found: install the proj-data package, or put egm96_15.gtx or "
    "us_nga_egm96_15.tif in ~/.local/share/proj"
)
ABOVE = {"geoid": "above sea level", "ellipsoid": "above the ellipsoid"}


def origin_height_m(origin: Origin, datum: Datum) -> float | None:
    """The height of up = 0 on a datum, or None if that takes a grid and there is none."""
    if datum == origin.datum:
        return origin.alt_m
    if (geoid_m := geoid_height_m(origin)) is None:
        return None
    return origin.alt_m + (geoid_m if datum == "ellipsoid" else -geoid_m)


def geoid_height_m(place: Place) -> float | None:
    """How far sea level lies above the ellipsoid, or None with no grid that can be read."""
    for path in (folder / name for name in _GRIDS for folder in _folders()):
        with suppress(OSError, ValueError, ImportError, struct.error):
            if path.is_file():
                return _interpolated_m(path, place.lat_deg, place.lon_deg)
    return None


def _folders() -> list[Path]:
    """Where PROJ keeps its grids."""
    named = (os.environ.get("PROJ_DATA") or os.environ.get("PROJ_LIB", "")).split(os.pathsep)
    user = os.environ.get("XDG_DATA_HOME") or f"{os.environ.get('HOME', '')}/.local/share"
    return [Path(folder) for folder in (*named, f"{user}/proj", *_SYSTEM_FOLDERS) if folder]


@lru_cache(maxsize=8)
def _interpolated_m(path: Path, lat_deg: float, lon_deg: float) -> float:
    if path.suffix == ".gtx":
        with path.open("rb") as file:
            *placing, rows, columns = _GTX_HEADER.unpack(file.read(_GTX_HEADER.size))
        if min(rows, columns) < 2 or path.stat().st_size < _GTX_HEADER.size + 4 * rows * columns:
            raise ValueError(f"{path} is cut short")
        grid_m = np.memmap(path, ">f4", "r", _GTX_HEADER.size, (rows, columns))
        top, row, column = _position(lat_deg, lon_deg, (rows, columns), *placing)
        pair_m: NDArray = grid_m[top : top + 2]
    else:
        import rasterio

        with rasterio.open(path, driver="GTiff") as file:
            (first_lon_deg, first_lat_deg), steps = file.xy(0, 0), file.transform
            placing = [first_lat_deg, first_lon_deg, steps.e, steps.a]
            top, row, column = _position(lat_deg, lon_deg, file.shape, *placing)
            pair_m = file.read(1, window=((top, top + 2), (0, file.width)))
            pair_m = pair_m * file.scales[0] + file.offsets[0]
    around_m = pair_m.take(math.floor(column) + np.arange(2), axis=1, mode="wrap").astype(float)
    if not (abs(around_m) < MOST_GEOID_M).all():
        raise ValueError(f"{path} is no geoid")
    return float(bilinear(around_m, np.array([row]), np.array([column % 1]))[0])


def _position(
    lat_deg: float, lon_deg: float, shape: tuple[int, int], *placing: float
) -> tuple[int, float, float]:
    """Return the grid row before a place, the place's fraction of a row, and its column."""
    first_lat_deg, first_lon_deg, lat_step_deg, lon_step_deg = placing
    rows, columns = shape
    is_whole = 180 <= abs(lat_step_deg) * rows <= 360 and 359.99 < lon_step_deg * columns <= 720
    if not (is_whole and abs(first_lat_deg) <= 91 and abs(first_lon_deg) <= 361):
        raise ValueError("the grid does not cover the Earth")
    row = (lat_deg - first_lat_deg) / lat_step_deg
    top = min(max(math.floor(row), 0), rows - 2)
    return top, row - top, (lon_deg - first_lon_deg) % 360 / lon_step_deg
