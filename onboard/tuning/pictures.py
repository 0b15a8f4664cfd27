"""The image around the brightest point, and that point's widths and sidelobes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.geometry.pointing import azimuth_cell_m
from onboard.tuning.flight import middle_range_m
from onboard.tuning.sharpness import SHORTEST, THOROUGH, Bench, Probe, Scene

_SHAPE = (160, 320)  # the most pixels, in range and along the track
_MOST_WORK = 1.5e8  # pixels times pulses
_CUT_CELLS, _CUT_STEPS = 10, 16  # either side of a point, and in each cell


class Viewport(NamedTuple):
    """The axes of a picture, counted from the antenna at one pulse of the excerpt."""

    row: int
    along_m: NDArray
    closest_m: NDArray


class Cut(NamedTuple):
    """A line through a point's peak, with no taper."""

    offset_m: NDArray
    level_db: NDArray
    ideal_m: float  # the width that the config's band or beam allows

    @property
    def width_m(self) -> float | None:
        """The width between the half-power points, if the cut holds both."""
        sides = []
        peak = int(self.level_db.argmax())
        for level_db in (self.level_db[peak:], self.level_db[peak::-1]):
            if not (beyond := int(np.argmax(level_db < -3.01))):
                return None
            sides.append(np.interp(-3.01, level_db[[beyond, beyond - 1]], [beyond, beyond - 1]))
        return float(sum(sides) * (self.offset_m[1] - self.offset_m[0]))

    @property
    def sidelobe_db(self) -> float | None:
        """The highest peak but the main one."""
        inner = self.level_db[1:-1]
        peaks_db = np.sort(inner[(inner > self.level_db[:-2]) & (inner >= self.level_db[2:])])
        return float(peaks_db[-2]) if len(peaks_db) > 1 else None


def viewport_of(bench: Bench, config: RadarConfig) -> Viewport:
    """A viewport within the swath around the brightest point, or else around the swath's middle."""
    flight, image = bench.flight(config), config.image
    length = max(bench.longest(config) // 2, SHORTEST)
    if spots := Probe(bench, config, length, THOROUGH).spots(config):
        _, row, along_m, closest_m, _ = spots[0]
    else:
        row, closest_m = len(bench.excerpt) // 2, middle_range_m(config)
        along_m = closest_m * np.tan(flight.squint_rad + flight.mount_rad)
    shrink = min(_MOST_WORK / (np.prod(_SHAPE) * min(flight.aperture + 1, len(flight.course))), 1)
    rows, columns = (max(int(length * np.sqrt(shrink)), 48) for length in _SHAPE)
    range_cell_m, along_cell_m = _cells_m(config)
    lean_m = along_cell_m / np.sin(np.radians(config.beam_deg) / 2)  # a wide beam resolves range
    depth_m = min(rows * min(range_cell_m, lean_m) / 1.5, image.far_m - image.near_m)
    near_m = np.clip(
        closest_m - depth_m / 2, image.near_m, max(image.far_m - depth_m, image.near_m)
    )
    ahead_m = along_m + (np.arange(columns) - columns // 2) * along_cell_m / 1.5
    return Viewport(row, ahead_m, np.linspace(near_m, near_m + depth_m, rows))


def weighted_by_path(scene: Scene) -> Scene:
    """The scene with its pulses weighed by the way flown, so that a hover does not drown it."""
    steps_m = np.append(scene.flight.steps_m, 0)
    weights = np.minimum(steps_m / max(np.quantile(steps_m, 0.9), 1e-9), 1).astype(np.float32)
    values = scene.profiles.values * weights[:, None]
    return replace(scene, profiles=replace(scene.profiles, values=values))


def resquinted(viewport: Viewport, one: Scene, other: Scene) -> Viewport:
    """Move one scene's viewport to where the other scene's beam puts the same echoes."""
    rows, range_m = np.array([viewport.row]), viewport.closest_m.mean()
    sines = np.array([scene.flight.bearings(rows, range_m)[0][0] for scene in (one, other)])
    from_rad, to_rad = np.arcsin(sines.clip(-0.97, 0.97))
    closest_m = viewport.closest_m * np.cos(to_rad) / np.cos(from_rad)
    ahead_m = closest_m.mean() * np.tan(to_rad) - range_m * np.tan(from_rad)
    return Viewport(viewport.row, viewport.along_m + ahead_m, closest_m)


def picture(scene: Scene, viewport: Viewport) -> tuple[NDArray, NDArray]:
    """The power as `[range, along]`, and each pixel's place."""
    side = scene.flight.bearings(np.array([viewport.row]), viewport.closest_m.mean())[1][0]
    along_m, closest_m = np.meshgrid(viewport.along_m, viewport.closest_m)
    points_m = scene.flight.ground(viewport.row, along_m, closest_m, side)
    return _power(scene, points_m), points_m


def point_cuts(scene: Scene, power: NDArray, points_m: NDArray) -> tuple[Cut, Cut]:
    """Cuts through a picture's brightest point: along the line of sight, and across it."""
    point_m = points_m[np.unravel_index(power.argmax(), power.shape)]
    rows, gates = _lit(scene, point_m[None])
    place_m = scene.flight.place_m[rows]
    sight_m = point_m - place_m
    cosines = np.vecdot(sight_m, gates[:, :3]) / np.linalg.norm(sight_m, axis=1)
    sight_m = sight_m[abs(cosines - gates[:, 3:].mean(axis=1)).argmin()]
    # A cut stays on the ground. One keeps the point's Doppler, and the other its range.
    course, sight = gates[len(gates) // 2, :3], sight_m / np.linalg.norm(sight_m)
    turning = course - (course @ sight) * sight
    turning /= np.linalg.norm(turning)
    ways = np.linalg.pinv(np.array([sight[:2], turning[:2]]), rcond=0.05).T
    ways = np.column_stack([ways, np.zeros(2)])

    steps = np.arange(-_CUT_CELLS * _CUT_STEPS, _CUT_CELLS * _CUT_STEPS + 1) / _CUT_STEPS
    cuts = []
    for way, cell_m in [*zip(ways, _cells_m(scene.config), strict=True)] * 2:
        line_m = point_m + np.outer(steps * cell_m, way)
        line = _power(scene, line_m) + 1e-300
        near = np.flatnonzero(abs(steps) <= 1)
        point_m = line_m[near[line[near].argmax()]]
        cuts.append(Cut(steps * cell_m, 10 * np.log10(line / line.max()), 0.886 * cell_m))
    return cuts[-2], cuts[-1]


def _cells_m(config: RadarConfig) -> tuple[float, float]:
    """The resolution in range, and that of the whole beam across the line of sight."""
    return config.radar.range_cell_m, azimuth_cell_m(config)


def _power(scene: Scene, points_m: NDArray) -> NDArray:
    rows, gates = _lit(scene, points_m.reshape(-1, 3))
    return abs(scene.backprojected(rows, points_m, gates)).astype(float) ** 2


def _lit(scene: Scene, points_m: NDArray) -> tuple[slice, NDArray]:
    """The pulses whose beam may hold any of these points, and their gates."""
    flight, half_rad = scene.flight, np.radians(scene.config.beam_deg) / 2
    sight_m = points_m[:: len(points_m) // 61 + 1, None] - flight.place_m
    range_m = np.linalg.norm(sight_m, axis=2)
    sines = flight.bearings(np.arange(len(flight.course)), middle_range_m(scene.config))[0]
    edges_rad = np.arcsin(sines.clip(-1, 1))[:, None] + [-half_rad, half_rad]
    gates = np.column_stack([flight.course, np.sin(edges_rad.clip(-np.pi / 2, np.pi / 2))])
    astray = abs(np.vecdot(sight_m, flight.course) / range_m - sines).min(axis=0)
    lit = np.flatnonzero(astray <= max(1.3 * half_rad, astray.min()))
    rows = slice(lit[0], lit[-1] + 1)
    return rows, gates[rows]
