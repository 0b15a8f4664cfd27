"""The true ground of [terrain], which the simulator images: its height and what covers it.

It is a slope, plus a DEM from a GeoTIFF, plus the listed shapes.

The site is the first square of the swath. The DEM's middle, moved by `file_offset_m`, lies at the
site's middle, the site's mean height becomes zero, and holes take the nearest height.
"""

import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, map_coordinates

from onboard.errors import InputError
from onboard.extras import needs_extra
from onboard.modes.landing.config import LandingConfig, Shape
from onboard.modes.landing.link_budget import SURFACES
from onboard.simulation.scene import ground_swath_m

_MAX_POSTS = 2048  # a side of what is read around the site; past it the edge's heights go on
_EARTHLY_M = 12_000  # a height beyond this marks a hole, whether or not the file says so
_DEGREE_M = 111_200.0

SURFACE_NUMBERS = {name: number for number, name in enumerate(SURFACES)}


class HeightModel:
    """The DEM of `terrain.file`, with its holes filled from the nearest posts.

    Places count from `offset_m` east and north of the file's middle.
    """

    def __init__(self, path: Path, offset_m: tuple[float, float]) -> None:
        with needs_extra("maps", "terrain.file"):
            import rasterio
        if not path.is_file():
            raise InputError(f"terrain.file: there is no file {path}")
        try:
            with (
                warnings.catch_warnings(action="ignore"),
                rasterio.open(path, "r", "GTiff") as file,
            ):
                if file.transform.is_identity or file.transform.is_degenerate:
                    raise InputError(
                        f"terrain.file: {path} does not say how far apart its posts are"
                    )
                unit_m = np.ones(2)
                if file.crs and file.crs.is_geographic:
                    unit_m = _DEGREE_M * np.array([math.cos(math.radians(file.bounds.top)), 1])
                elif file.crs and file.crs.is_projected:
                    unit_m *= file.crs.linear_units_factor[1]
                # From metres east and north, to rows and columns.
                self._per_m = np.reshape((~file.transform)[:6], (2, 3))[::-1, :2] / unit_m
                middle = np.divide(file.shape, 2) + self._per_m @ offset_m
                if not ((middle >= 0) & (middle <= file.shape)).all():
                    raise InputError(f"terrain.file_offset_m lies outside {path}")
                first = np.maximum(middle.astype(int) - _MAX_POSTS // 2, 0)
                window = tuple(zip(first, np.minimum(first + _MAX_POSTS, file.shape), strict=True))
                stored = file.read(1, window=window, masked=True)
                posts_m = stored.astype(np.float32).filled(np.nan) * file.scales[0]
        except rasterio.RasterioIOError:
            raise InputError(f"terrain.file: {path} cannot be read as a GeoTIFF") from None
        holes = ~(abs(posts_m) < _EARTHLY_M)
        if holes.all():
            raise InputError(f"terrain.file: {path} has no heights around the site")
        if holes.any():
            nearest = distance_transform_edt(holes, return_distances=False, return_indices=True)
            posts_m = posts_m[tuple(nearest)]
        self._posts_m, self._middle = posts_m, middle - first - 0.5

    def up_m(self, east_m: NDArray, north_m: NDArray) -> NDArray:
        places = (np.tensordot(self._per_m, [east_m, north_m], 1).T + self._middle).T
        return map_coordinates(self._posts_m, places, float, order=1, mode="nearest")


class Cover(NamedTuple):
    up_m: NDArray
    surface: NDArray  # of SURFACE_NUMBERS
    contrast: NDArray  # a factor on its backscatter


class TrueGround:
    """The ground around the site, which is the first square of the swath.

    Without the shapes, the site's mean height is zero.
    """

    def __init__(self, config: LandingConfig) -> None:
        self._table = table = config.terrain
        near_m, far_m = ground_swath_m(config)
        self.site_m = far_m - near_m
        self.middle_m = (config.radar.side * (near_m + far_m) / 2, self.site_m / 2)
        self._model = HeightModel(Path(table.file), table.file_offset_m) if table.file else None
        east_m, north_m = (np.indices((65, 65)) / 64 - 0.5) * self.site_m
        self._level_m = self._model.up_m(east_m, north_m).mean() if self._model else 0.0

    def at(self, east_m: NDArray, north_m: NDArray) -> Cover:
        """The height and cover at these places, which are two arrays of one shape."""
        table, up_m = self._table, self._bare_m(east_m, north_m)
        surface = np.full(up_m.shape, SURFACE_NUMBERS[table.surface])
        contrast = np.ones(up_m.shape)
        low_m, high_m = np.array([(axis.min(), axis.max()) for axis in (east_m, north_m)]).T
        middle_m, extent_m = (low_m + high_m) / 2, (high_m - low_m) / 2
        for shape in table.shapes:
            reach_m = _reach_m(shape)
            apart_m = abs(np.subtract((shape.east_m, shape.north_m), middle_m))
            if (apart_m > extent_m + reach_m).any():
                continue
            near = np.nonzero(
                (abs(east_m - shape.east_m) < reach_m) & (abs(north_m - shape.north_m) < reach_m)
            )
            share = profile(shape, east_m[near], north_m[near])
            up_m[near] += shape.height_m * share
            covered = tuple(axis[share > 0] for axis in near)
            if shape.surface:
                surface[covered] = SURFACE_NUMBERS[shape.surface]
            contrast[covered] *= 10 ** (shape.contrast_db / 10)
        return Cover(up_m, surface, contrast)

    def cell_means_m(self, east_m: NDArray, north_m: NDArray, cell_m: float) -> NDArray:
        """The true heights of square cells with these middles."""
        offsets_m = ((np.indices((4, 4)) + 0.5) / 4 - 0.5).reshape(2, -1) * cell_m
        cover = self.at(east_m[..., None] + offsets_m[0], north_m[..., None] + offsets_m[1])
        return cover.up_m.mean(axis=-1)

    def _bare_m(self, east_m: NDArray, north_m: NDArray) -> NDArray:
        east_m, north_m = east_m - self.middle_m[0], north_m - self.middle_m[1]
        uphill_rad = math.radians(self._table.uphill_deg)
        uphill_m = east_m * math.sin(uphill_rad) + north_m * math.cos(uphill_rad)
        up_m = uphill_m * math.tan(math.radians(self._table.slope_deg))
        return up_m + self._model.up_m(east_m, north_m) - self._level_m if self._model else up_m


def profile(shape: Shape, east_m: NDArray, north_m: NDArray) -> NDArray:
    """The share of a shape's height that it has at each place."""
    apart_m = (east_m - shape.east_m) + 1j * (north_m - shape.north_m)
    rotated_m = apart_m * np.exp(1j * math.radians(shape.heading_deg))
    across = 2 * rotated_m.real / shape.width_m
    along = 2 * rotated_m.imag / (shape.length_m or shape.width_m)
    if shape.kind == "ramp":
        return np.clip((across + 1) / 2, 0, 1)
    if shape.kind == "box":
        return 1.0 * (np.maximum(abs(across), abs(along)) < 1)
    radius = np.hypot(across, along)
    return (radius < 1) * (1.0 if shape.kind == "disc" else np.cos(np.pi / 2 * radius) ** 2)


def _reach_m(shape: Shape) -> float:
    if shape.kind == "ramp":
        return math.inf
    return math.hypot(shape.width_m, shape.length_m or shape.width_m) / 2
