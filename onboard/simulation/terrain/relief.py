"""The true ground of [terrain]: its height and what covers it."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.landing import LandingConfig
from onboard.config.tables.terrain import Shape
from onboard.simulation.scene import ground_swath_m
from onboard.simulation.terrain.backscatter import SURFACES
from onboard.simulation.terrain.model import HeightModel

SURFACE_NUMBERS = {name: number for number, name in enumerate(SURFACES)}


class Cover(NamedTuple):
    up_m: NDArray
    surface: NDArray  # of SURFACE_NUMBERS
    contrast: NDArray  # a factor on its backscatter


class Relief:
    """The site is the first square of the swath. Without the shapes, its mean height is zero."""

    def __init__(self, config: LandingConfig) -> None:
        self._table = table = config.terrain
        near_m, far_m = ground_swath_m(config)
        self.site_m = far_m - near_m
        self.middle_m = (config.radar.side * (near_m + far_m) / 2, self.site_m / 2)
        self._model = HeightModel(Path(table.file), table.file_offset_m) if table.file else None
        east_m, north_m = (np.indices((65, 65)) / 64 - 0.5) * self.site_m
        self._level_m = self._model.up_m(east_m, north_m).mean() if self._model else 0.0

    def at(self, east_m: NDArray, north_m: NDArray) -> Cover:
        """At places of one shape."""
        table, up_m = self._table, self._bare_m(east_m, north_m)
        surface = np.full(up_m.shape, SURFACE_NUMBERS[table.surface])
        contrast = np.ones(up_m.shape)
        south_m, top_m = north_m.min(), north_m.max()
        for shape in table.shapes:
            reach_m = _reach_m(shape)
            if not south_m - reach_m < shape.north_m < top_m + reach_m:
                continue
            near = np.nonzero(abs(east_m - shape.east_m) < reach_m)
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
    turned_m = apart_m * np.exp(1j * math.radians(shape.heading_deg))
    across = 2 * turned_m.real / shape.width_m
    along = 2 * turned_m.imag / (shape.length_m or shape.width_m)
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
