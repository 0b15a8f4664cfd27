"""Reads a digital elevation model (DEM) from a GeoTIFF, a window at a time."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.dsp.bilinear import bilinear
from onboard.errors import InputError
from onboard.extras import needs_extra
from onboard.geometry.datums import origin_height_m
from onboard.geometry.geodesy import Bounds, Datum, Origin, to_geographic, wrapped_deg

MOST_POSTS = 1024  # a side of what is read at once; a finer model is thinned
MOST_BLOCK_POSTS = 4096**2  # of a tile or strip, which GDAL can only unpack whole
_CACHE_BYTES = 2 << 20
_KNOTS = 9  # a side, at which the model's projection is worked out exactly
_EARTHLY_M = 12_000  # a height beyond this marks a hole, whether or not the file says so

# What rasterio adds to a run: its code once, and in each process that reads, its tables and posts.
LIBRARY_BYTES, READER_BYTES = 24 << 20, 16 << 20
WINDOWS_BYTES = 3 * 4 * MOST_POSTS**2  # more for a reader that keeps two of the largest windows

WITHOUT_TERRAIN = (
    "map.terrain has no ground below the aircraft here, so the map takes it as level: "
    "check the model's area and heights, and that the nav gives latitude and longitude"
)


@dataclass(frozen=True)
class DemWindow:
    """The DEM's heights within some bounds of the local plane."""

    bounds_m: Bounds
    knots: NDArray  # [north, east], evenly over the bounds: column + j row in `posts_m`
    posts_m: NDArray  # up
    is_whole: bool  # the file has a height for all of it

    @property
    def limits_m(self) -> tuple[float, float]:
        """The lowest and the highest post."""
        return float(self.posts_m.min()), float(self.posts_m.max())

    def up_m(self, east_m: NDArray, north_m: NDArray) -> NDArray:
        """The height above the origin's ground, interpolated at places that broadcast."""
        west, south, east, north = self.bounds_m
        shares = (north_m - south) / (north - south), (east_m - west) / (east - west)
        post = bilinear(self.knots, *np.broadcast_arrays(*(s * (_KNOTS - 1) for s in shares)))
        return bilinear(self.posts_m, post.imag, post.real)


class Dem:
    """An open DEM. A file with no coordinate system is in local metres: east, north and up."""

    def __init__(self, path: Path) -> None:
        with needs_extra("maps", "map.terrain"):
            import rasterio
        if not path.is_file():
            raise InputError(f"map.terrain: there is no file {path}")
        try:
            with warnings.catch_warnings(action="ignore"):
                self._file = rasterio.open(path, driver="GTiff")
        except rasterio.RasterioIOError:
            raise InputError(f"map.terrain: {path} cannot be read as a GeoTIFF") from None
        if self._file.transform.is_identity or self._file.transform.is_degenerate:
            raise InputError(f"map.terrain: {path} does not say where it lies")
        if (crs := self._file.crs) and not (crs.is_geographic or crs.is_projected):
            raise InputError(f"map.terrain: {path} has a coordinate system with no place on Earth")
        if math.prod(self._file.block_shapes[0]) > MOST_BLOCK_POSTS:
            raise InputError(
                f"map.terrain: {path} is stored in blocks of over {MOST_BLOCK_POSTS:,} posts: "
                "save it again with gdal_translate -co TILED=YES"
            )
        self.is_on_earth = bool(crs)
        self.datum, self._unit_m = _vertical(crs.to_dict(projjson=True) if crs else {})

    def zero_m(self, origin: Origin) -> float | None:
        """The file's height of up = 0, or None if the datums differ and there is no geoid grid."""
        return origin_height_m(origin, self.datum) if self.is_on_earth else 0.0

    def relief(
        self, origin: Origin | None, bounds_m: Bounds, most_posts: int = MOST_POSTS
    ) -> DemWindow | None:
        """The heights within the bounds, or None if there are none. Holes get the mean."""
        ground_m = self.zero_m(origin) if origin else 0.0
        if ground_m is None or (self.is_on_earth and origin is None):
            return None
        west, south, east, north = bounds_m
        x, y = np.meshgrid(np.linspace(west, east, _KNOTS), np.linspace(south, north, _KNOTS))
        if self.is_on_earth and origin:
            x, y = self._projected(origin, x, y)
        inverse = np.reshape((~self._file.transform)[:6], (2, 3))
        columns, rows = np.tensordot(inverse, [x, y, np.ones_like(x)], 1)
        if not np.isfinite(columns + rows).all():
            return None
        window = _span(rows, self._file.height), _span(columns, self._file.width)
        heights_m = self._read(window, most_posts)
        known = abs(heights_m) < _EARTHLY_M
        if not known.any():
            return None
        heights_m[~known] = heights_m.mean(where=known, dtype=float)
        heights_m -= ground_m
        row, column = (
            (place - first) * count / (stop - first) - 0.5
            for place, (first, stop), count in zip(
                (rows, columns), window, known.shape, strict=True
            )
        )
        inside = (rows >= 0) & (rows <= self._file.height)
        inside &= (columns >= 0) & (columns <= self._file.width)
        knots, posts_m = (column + 1j * row).astype(np.complex64), np.pad(heights_m, (0, 1), "edge")
        return DemWindow(bounds_m, knots, posts_m, bool(inside.all() and known.all()))

    def origin_at(self, lat_deg: float, lon_deg: float) -> Origin:
        """An origin on the ground at a mission's home. A file in local metres counts from there."""
        origin = Origin(lat_deg=lat_deg, lon_deg=lon_deg, alt_m=0.0, datum=self.datum)
        if not self.is_on_earth:
            return origin
        if not ((window := self.relief(origin, (-1, -1, 1, 1))) and window.is_whole):
            raise InputError(f"map.terrain has no height for home, at {lat_deg:.6f},{lon_deg:.6f}")
        return replace(origin, alt_m=float(window.up_m(np.zeros(1), np.zeros(1))[0]))

    def _projected(self, origin: Origin, east_m: NDArray, north_m: NDArray) -> NDArray:
        from rasterio.warp import transform

        lat_deg, lon_deg = to_geographic(origin, east_m.ravel(), north_m.ravel())
        try:
            x, y = np.array(transform("EPSG:4326", self._file.crs, lon_deg, lat_deg))
        except Exception:  # GDAL's private kinds, for a projection that does not reach here
            return np.full((2, *east_m.shape), np.nan)
        if self._file.crs.is_geographic:  # the model may run on past 180°
            middle_deg = (self._file.bounds.left + self._file.bounds.right) / 2
            x = middle_deg + wrapped_deg(x - middle_deg)
        return np.reshape([x, y], (2, *east_m.shape))

    def _read(self, window: tuple[tuple[int, int], tuple[int, int]], most_posts: int) -> NDArray:
        """Heights, NaN where there are none. A damaged part must not stop a flight's map."""
        import rasterio

        shape = tuple(min(stop - first, most_posts) for first, stop in window)
        if min(shape) < 1:
            return np.empty((0, 0))
        try:
            with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
                stored = self._file.read(1, window=window, out_shape=shape, masked=True)
        except rasterio.RasterioIOError:
            return np.empty((0, 0))
        heights_m = stored.data.astype(np.float32, copy=False)
        heights_m[stored.mask] = np.nan
        heights_m *= self._file.scales[0] * self._unit_m
        heights_m += self._file.offsets[0] * self._unit_m
        return heights_m


def _vertical(system: dict) -> tuple[Datum, float]:
    """The datum of a PROJJSON system, and its unit of height in metres.

    One with no vertical axis is taken as metres above sea level.
    """
    for part in system.get("components", [system]):
        for axis in part.get("source_crs", part).get("coordinate_system", {}).get("axis", []):
            if axis["direction"] == "up":
                unit = axis.get("unit")
                unit_m = unit["conversion_factor"] if isinstance(unit, dict) else 1.0
                return "ellipsoid" if "ellipsoid" in axis["name"].lower() else "geoid", unit_m
    return "geoid", 1.0


def open_dem(config: RadarConfig) -> Dem | None:
    """The DEM that `map.terrain` names, if it names one."""
    return Dem(Path(config.map.terrain)) if config.map.terrain else None


def _span(places: NDArray, size: int) -> tuple[int, int]:
    return max(math.floor(places.min()) - 1, 0), min(math.ceil(places.max()) + 1, size)
