"""The model of the ground, and the line of sight from a leg to it.

A radar measures range, and not the elevation from which an echo comes. Motion compensation,
autofocus, backprojection and geocoding all need that direction, so they take it from one model.

Distances lie in the plane across the track. "Closest" is the slant range at closest approach, and
"ground range" is the level distance from the track.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.dsp.bilinear import bilinear
from onboard.geometry.dem import MOST_POSTS, Dem, open_dem
from onboard.geometry.geodesy import Origin
from onboard.geometry.leg import Leg
from onboard.geometry.pointing import Pointing, leg_pointing

_SECTIONS_PER_REACH = 128  # an error of height matters less with range, so the steps grow with it
_SECTION_POINTS = 256
_SECTION_POSTS = 512  # a side of the DEM's windows: about one for each point
_KEPT_SECTIONS = 512
LEAST_PROJECTION = 0.1  # an incidence of 6°, at which 1° of error in a slope costs 0.7 dB
_REACH = 1.1  # of `image.far_m`, since range bins run on past the swath


def ground_range_m(range_m: float | NDArray, height_m: float | NDArray) -> NDArray:
    """The level distance to ground `height_m` below. Ranges too short to reach it give zero."""
    return np.sqrt(np.maximum((range_m - height_m) * (range_m + height_m), 0))


@dataclass(frozen=True)
class GroundModel:
    """The ground, seen from a line `height_m` above up = 0. Without `relief` it is level.

    Focusing learns the shape of the ground through `depth_m` alone. The map's methods take heights
    from the caller.
    """

    height_m: float
    relief: "Sections | None" = None

    def depth_m(self, closest_m: NDArray, along_m: float | NDArray = 0.0) -> NDArray:
        """How far below the line the ground lies, at each range abeam of `along_m`.

        The arguments broadcast where there is relief. Too short a range gives nadir.
        """
        up_m = self.relief.up_m(closest_m, along_m) if self.relief else 0.0
        return np.clip(self.height_m - up_m, -closest_m, closest_m)

    def direction(self, closest_m: NDArray, side: int, along_m: float | NDArray = 0.0) -> NDArray:
        """The unit vector `[(right, down), ...]` toward the ground at each positive range."""
        down = self.depth_m(closest_m, along_m) / closest_m
        return np.array([side * np.sqrt(1 - down**2), down])

    def line_of_sight_m(
        self, range_m: NDArray, pointing: Pointing, along_m: float | NDArray = 0.0
    ) -> NDArray:
        """`[(ahead, right, down), ...]` to the ground, `range_m` along the beam from `along_m`."""
        ahead_m = range_m * np.sin(pointing.squint_rad)
        closest_m = range_m * np.cos(pointing.squint_rad)
        across_m = closest_m * self.direction(closest_m, pointing.side, along_m + ahead_m)
        return np.array(np.broadcast_arrays(ahead_m, *across_m))

    def raised(self, up_m: float) -> "GroundModel":
        """The same ground, seen from a little above the line."""
        return replace(self, height_m=self.height_m + up_m)

    def ground_range_m(self, closest_m: NDArray, up_m: float | NDArray = 0.0) -> NDArray:
        """The ground range of echoes from `up_m` above the level, but not above the line."""
        return ground_range_m(closest_m, np.maximum(self.height_m - up_m, 0))

    def closest_m(self, ground_m: NDArray) -> NDArray:
        """The slant range of level ground at these ground ranges."""
        return np.hypot(ground_m, self.height_m)

    def depression_rad(self, ground_m: NDArray) -> NDArray:
        """The angle below the horizon of level ground at these ground ranges."""
        return np.arctan2(self.height_m, ground_m)

    def layover_m(self, ground_m: NDArray, up_m: NDArray) -> NDArray:
        """The ground range at which an image of level ground shows a place `up_m` above it.

        High ground is nearer to the radar, so it leans toward the track. The result is zero for a
        place that is nearer than any level ground.
        """
        return np.sqrt(np.maximum(ground_m**2 + up_m * (up_m - 2 * self.height_m), 0))


def ground_under(leg: Leg, terrain: "Terrain | None" = None) -> GroundModel:
    """The ground that a leg is focused on."""
    return GroundModel(leg.height_m, Sections(terrain, leg) if terrain else None)


class Surface(Protocol):
    """The ground's height over the run's axes, for the kinds of focusing that work on the map."""

    @property
    def limits_m(self) -> tuple[float, float]:
        """The heights of its lowest and its highest point."""

    def up_m(self, east_m: NDArray, north_m: NDArray) -> NDArray: ...


class _Level:
    limits_m = 0.0, 0.0

    def up_m(self, east_m: NDArray, north_m: NDArray) -> NDArray:
        return np.zeros(np.shape(east_m))


LEVEL: Surface = _Level()


def normals(surface: Surface, east_m: NDArray, north_m: NDArray, reach_m: float) -> NDArray:
    """The ground's upward unit normals `[..., (east, north, up)]`, over `reach_m` either way."""
    east = surface.up_m(east_m - reach_m, north_m) - surface.up_m(east_m + reach_m, north_m)
    north = surface.up_m(east_m, north_m - reach_m) - surface.up_m(east_m, north_m + reach_m)
    normal = np.stack([east, north, np.full_like(east, 2 * reach_m)], axis=-1)
    return normal / np.sqrt(np.vecdot(normal, normal))[..., None]


def projection(sight_m: NDArray, course: NDArray, normal: NDArray) -> NDArray:
    """The area in the slant plane that a square metre of ground takes up, or 0 if it is unreadable.

    That plane holds the course and the line of sight, and on level ground the result is the sine of
    incidence. Ground is unreadable where it faces away from the radar, or so nearly toward it that
    it lies all at one range. All three are `[..., (east, north, up)]`.
    """
    plane = np.cross(sight_m, course)
    share = np.vecdot(plane, normal) / np.sqrt(np.vecdot(plane, plane) + 1e-30)
    share *= np.sign(plane[..., 2])
    return share * ((share > LEAST_PROJECTION) & (np.vecdot(sight_m, normal) < 0))


class Surfaces:
    """The ground within `reach_m` of the aircraft: the DEM's where it has any, and else level."""

    def __init__(self, dem: Dem | None, reach_m: float, most_posts: int = MOST_POSTS) -> None:
        self._most_posts = most_posts
        self._dem, self.reach_m, self.has_dem = dem, reach_m, dem is not None
        self._windows: dict[tuple, Surface] = {}

    def around(self, origin: Origin | None, place_m: NDArray) -> Surface:
        """Windows lie on a fixed grid, so the same place always gets the same heights."""
        if not self._dem:
            return LEVEL
        step_m = self.reach_m / 3
        east, north = np.rint(place_m[:2] / step_m).tolist()
        if (key := (origin, east, north)) not in self._windows:
            bounds_m = [
                (middle + half) * step_m for half in (-3.6, 3.6) for middle in (east, north)
            ]
            west_m, south_m, east_m, north_m = bounds_m
            window = self._dem.relief(origin, (west_m, south_m, east_m, north_m), self._most_posts)
            # Long apertures have their middles in the window before.
            self._windows = dict(list(self._windows.items())[-1:]) | {key: window or LEVEL}
        return self._windows[key]


class Terrain(Surfaces):
    """The DEM's ground within a radar's range, for focusing along legs."""

    def __init__(self, config: RadarConfig) -> None:
        super().__init__(open_dem(config), _REACH * config.image.far_m, _SECTION_POSTS)
        self.config = config


def focusing_terrain(config: RadarConfig) -> Terrain | None:
    """The terrain, if there is any and the antenna may leave its line.

    From the line itself, all ground at one range has the same echoes whatever its height.
    """
    leaves_line = config.follows_nav or config.image.autofocus
    return Terrain(config) if config.map.terrain and leaves_line else None


class Sections:
    """The terrain beside a leg as its radar sees it: the height at each closest range.

    Cross-sections lie every `step_m` from the leg's start, so every process finds the same heights.
    Where layover puts several places at one range, the one farthest from the track counts.
    """

    def __init__(self, terrain: Terrain, leg: Leg) -> None:
        self._terrain, self._leg = terrain, leg
        self._side = leg_pointing(terrain.config, leg).side
        self.step_m = terrain.reach_m / _SECTIONS_PER_REACH
        self._range_m = np.linspace(0, terrain.reach_m, _SECTION_POINTS)
        self._kept: dict[int, NDArray] = {}

    def up_m(self, closest_m: NDArray, along_m: float | NDArray) -> NDArray:
        """The ground's height, at places that broadcast."""
        row, column = np.broadcast_arrays(along_m / self.step_m, closest_m / self._range_m[1])
        if not row.size:
            return np.zeros(row.shape)
        first, last = int(np.floor(row.min())), int(np.floor(row.max())) + 1
        table = np.array([self._section(number) for number in range(first, last + 1)])
        return bilinear(table, row - first, column)

    def _section(self, number: int) -> NDArray:
        if number not in self._kept:
            if len(self._kept) >= _KEPT_SECTIONS:
                del self._kept[next(iter(self._kept))]
            self._kept[number] = self._cut(number * self.step_m).astype(np.float32)
        return self._kept[number]

    def _cut(self, along_m: float) -> NDArray:
        leg, out_m = self._leg, self._range_m
        east_m, north_m = leg.ground_m(np.array(along_m), self._side * out_m)
        surface = self._terrain.around(leg.origin, np.array([east_m[0], north_m[0]]))
        if surface.limits_m[0] >= leg.height_m:  # it flies underground, so the map is level too
            surface = LEVEL
        up_m = surface.up_m(east_m, north_m)
        closest_m = np.minimum.accumulate(np.hypot(out_m, leg.height_m - up_m)[::-1])[::-1]
        return np.interp(self._range_m, closest_m, up_m)
