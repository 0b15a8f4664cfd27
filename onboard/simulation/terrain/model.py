"""Heights from a GeoTIFF."""

import math
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, map_coordinates

from onboard.errors import InputError
from onboard.extras import needs_extra

MAX_POSTS = 2048  # a side of what is read around the site; past it the edge's heights go on
_EARTHLY_M = 12_000  # a height beyond this marks a hole, whether or not the file says so
_DEGREE_M = 111_200.0


class HeightModel:
    """Places count from `offset_m` east and north of the file's middle."""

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
                first = np.maximum(middle.astype(int) - MAX_POSTS // 2, 0)
                window = tuple(zip(first, np.minimum(first + MAX_POSTS, file.shape), strict=True))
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
