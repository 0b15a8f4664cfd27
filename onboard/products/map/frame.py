"""Between local metres and the pixels of the finest zoom.

Here x runs on past the 180th meridian, either way from the origin. Only a tile's name wraps.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from onboard.coordinates.geodesy import EQUATOR_RADIUS_M, to_geographic, to_local, wrapped_deg
from onboard.coordinates.leg import Origin
from onboard.products.map.index import Index

TILE = 256  # pixels a side
WORLD_M = 2 * math.pi * EQUATOR_RADIUS_M
COARSER_ZOOMS = 6  # each costs a file for every piece
MAX_ZOOM = 28
MAX_LATITUDE_DEG = 84.0  # Web Mercator ends at 85.05°


def new_index(origin: Origin | None, most_pixel_m: float) -> Index:
    """An empty map whose finest pixels are no larger than this on the ground."""
    geographic = origin is not None and abs(origin.lat_deg) <= MAX_LATITUDE_DEG
    zoom = math.log2(_world_m(origin if geographic else None) / TILE / most_pixel_m)
    maxzoom = min(max(math.ceil(zoom), COARSER_ZOOMS), MAX_ZOOM)
    return Index(
        frame="web-mercator" if geographic else "local",
        origin=origin,
        minzoom=maxzoom - COARSER_ZOOMS,
        maxzoom=maxzoom,
    )


class Frame:
    """Pixel (x, y) spans x to x + 1 eastward, and y to y + 1 southward."""

    def __init__(self, index: Index) -> None:
        self._origin = index.origin if index.frame == "web-mercator" else None
        self._side = TILE << index.maxzoom
        self.pixel_m = _world_m(self._origin) / self._side  # on the ground, at the origin

    def coordinates(self, east_m: ArrayLike, north_m: ArrayLike) -> tuple[NDArray, NDArray]:
        """As the map's files give places: longitude and latitude, or else east and north."""
        if self._origin is None:
            return np.asarray(east_m, float), np.asarray(north_m, float)
        lat_deg, lon_deg = to_geographic(self._origin, east_m, north_m)
        return self._origin.lon_deg + wrapped_deg(lon_deg - self._origin.lon_deg), lat_deg

    def pixels(self, first: NDArray, second: NDArray) -> tuple[NDArray, NDArray]:
        """Of what `coordinates` returns."""
        if self._origin is None:
            right, up = first / WORLD_M, second / WORLD_M
        else:
            right, up = first / 360, np.arcsinh(np.tan(np.radians(second))) / (2 * np.pi)
        return (0.5 + right) * self._side, (0.5 - up) * self._side

    def local_m(self, x: NDArray, y: NDArray) -> tuple[NDArray, NDArray]:
        right, up = x / self._side - 0.5, 0.5 - y / self._side
        if self._origin is None:
            return right * WORLD_M, up * WORLD_M
        return to_local(self._origin, np.degrees(np.arctan(np.sinh(2 * np.pi * up))), right * 360)


def _world_m(origin: Origin | None) -> float:
    return WORLD_M * (math.cos(math.radians(origin.lat_deg)) if origin else 1)
