"""The focus step in flight: a point at the top of the echo, for each range and bearing of a frame.

A flight scrambles the phase, so only the power is used.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from onboard.modes.real_beam.alignment import Sweep, View, aligned
from onboard.modes.real_beam.calibration import MOST_WIDENING, Calibration
from onboard.modes.real_beam.config import RadarScan, RealBeamConfig
from onboard.modes.real_beam.pattern import cuts, scan_axes
from onboard.modes.real_beam.plan import CLOUD_POINTS
from onboard.modes.real_beam.power import SPREAD_BEAMS, echo_levels, unit_warnings
from onboard.modes.real_beam.profiles import Profiles, Shapes, profiles
from onboard.stream.headers import Frames
from onboard.stream.points import UP, Cloud, as_points, cloud_item, open_topped
from onboard.stream.step import Context, Item, Stateless

# Errors that no fit shows, as the parts of an echo interfere. They are in spreads of the beam.
_GLINT = 0.45  # of the top of something that stands up
_STILL_GLINT, _STILL_M = 0.25, 0.5  # of the ground, from an antenna that moves less in a frame
_LASTING = 0.75  # of either, the part that the next frame has too

_SEEN_ABOVE = 3.0  # spreads of empty scan that prove a top
_WIDTH_STEP = 0.04  # in the logarithm
_LEAST_PROFILES, _MOST_PROFILES = 30, 400  # for a fit of the beam's width
_TOGETHER = 200  # profiles that are fitted at once


class HeightFinder:
    """Turns a view into points. `width` is the beam's in the last one, against the stated."""

    def __init__(self, scan: RadarScan) -> None:
        self._scan, cut = scan, cuts(scan)[0]
        self._spread, self.width = SPREAD_BEAMS * scan.beam_cells, 1.0
        self._shapes = lru_cache(max(int(100 / self._spread), 1))(
            lambda step, upright: Shapes(cut, self._spread, math.exp(step * _WIDTH_STEP), upright)
        )

    def points(self, view: View) -> NDArray:
        scan, spread, step_rad = self._scan, self._spread, math.radians(self._scan.step_deg)
        found = profiles(view, spread, scan.channels)
        range_m = view.first_m + found.range_bin * scan.range_step_m
        # Seen steeply, the ground in one range bin has some depth in elevation.
        dip = np.tan(view.first_rad[1] + (found.start + 2 * spread) * step_rad)
        depth = (0.5 * scan.range_step_m * dip / (range_m * step_rad * spread)).clip(0, 1)
        top, error, is_thin = self._tops(found, view.stretch[found.range_bin, found.start], depth)

        kept = (top < found.last - spread) & ((top > found.first) | ~is_thin)
        # Near the edge, a null of the speckle could pass for the top. A bound is kept low.
        is_near_edge = top < found.first + _SEEN_ABOVE * spread
        is_ground = is_thin & ~found.is_raised
        is_open = found.is_cut | (is_near_edge & ~is_ground)
        top = np.maximum(top, found.first) + is_open * np.minimum(error, spread)
        glint = spread * np.where(is_ground, _STILL_GLINT * (view.moved_m < _STILL_M), _GLINT)
        bearing_rad = view.first_rad[0] + found.column * view.column_cells * step_rad
        down_rad = view.first_rad[1] + top * step_rad
        flat, fall = np.cos(down_rad), np.sin(down_rad)
        towards = np.array([flat * np.sin(bearing_rad), flat * np.cos(bearing_rad), -fall])
        place_m, row_m = view.place_m + (range_m * towards).T, range_m * flat * step_rad
        within_bin_m = 0.3 * scan.range_step_m * fall * ~is_ground
        error_m = np.hypot(row_m * np.hypot(error, glint), within_bin_m)
        # Ground that lies above the scan shows at its edge, and bounds nothing.
        kept &= ~is_open | (place_m[:, 2] > 2 * error_m)
        points = as_points(
            place_m[kept],
            np.sqrt(found.peak[kept] * view.noise),
            range_m[kept],
            error_m[kept],
            open_topped(place_m[kept], is_open[kept], 2 * scan.range_step_m),
            (_LASTING * glint * row_m)[kept],
        )
        return points[np.argsort(-points[:, UP])[:CLOUD_POINTS]]

    def _tops(
        self, found: Profiles, stretch: NDArray, depth: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """The row of each top, its standard deviation, and whether the echo is thin."""
        self.width = self._fitted_width(found, stretch, depth)
        steps = np.rint(np.log(np.hypot(self.width * stretch, depth)) / _WIDTH_STEP)
        top, error, thin = fitted = np.zeros((3, len(steps)))
        for step in np.unique(steps).tolist():
            which, shapes = np.flatnonzero(steps == step), self._shapes(step, True)
            for part in np.array_split(which, 1 + len(which) // _TOGETHER):
                cut_out = found.level[part], found.weight[part], found.is_cut[part]
                fitted[:, part] = shapes.tops(*cut_out)
        return found.start + top * self._spread, error * self._spread, thin > 0.5

    def _fitted_width(self, found: Profiles, stretch: NDArray, depth: NDArray) -> float:
        """Most echoes are of the ground, which is thin and so shows the beam's own width."""
        is_whole = found.weight.sum(axis=1) * self._scan.row_step > 3.5 * self._spread
        whole = np.flatnonzero(is_whole & (depth < 0.5))
        if len(whole) < _LEAST_PROFILES:
            return 1.0
        some, steps = whole[:: 1 + len(whole) // _MOST_PROFILES], np.arange(-10, 11, 2)
        thin = (self._shapes(step, False) for step in steps.tolist())
        level, weight = found.level[some], found.weight[some]
        misfits = np.array([shapes.misfits(level, weight).min(axis=1) for shapes in thin])
        best = np.clip(misfits.argmin(axis=0), 1, len(steps) - 2)
        lower, middle, upper = np.take_along_axis(misfits, best + np.arange(-1, 2)[:, None], 0)
        shift = np.clip((lower - upper) / np.maximum(lower - 2 * middle + upper, 1e-9), -3, 3)
        seen = np.exp((steps[best] + shift) * _WIDTH_STEP)
        width = np.median(np.sqrt(seen**2 - depth[some] ** 2) / stretch[some])
        return float(np.clip(width, 1 / MOST_WIDENING, MOST_WIDENING))


class Focuser:
    """Makes a cloud of each frame."""

    state = Stateless()

    def __init__(self, config: RealBeamConfig) -> None:
        self._config, self._finder = config, HeightFinder(config.scan)
        self._axes = scan_axes(config.scan)

    def advance(self, context: Context[Frames]) -> Item | None:
        if not context.inbox:
            return None
        item = self._cloud(context, context.inbox[0].header, context.inbox[0].samples)
        context.inbox.popleft()
        return item

    def _cloud(self, context: Context, header: Frames, samples: NDArray) -> Item | None:
        scan, poses = self._config.scan, header.poses
        assert poses and poses.during
        if not (np.isfinite(samples).any() and np.isfinite(poses.during.position_m).any()):
            return None
        frame = samples.reshape(-1, *samples.shape[-3:])
        floor = ndimage.median_filter(echo_levels(scan, self._axes, frame).floor, 9, mode="mirror")
        view = aligned(scan, Sweep(scan, poses.during), frame, floor)
        context.warnings += unit_warnings(scan, frame)
        if np.isnan(poses.during.attitude_rad[np.isfinite(poses.during.position_m)]).any():
            context.warnings.append(
                "the navigation has no attitude, so the aircraft is taken to be level and on its "
                "course: each degree of pitch puts heights out by 1.7 % of their range"
            )
        if view is None or view.kept < 0.7:
            context.counters["frames_incomplete"] += 1
            context.warnings.append(
                "much of some frames is left out, since the aircraft flew or turned too far during "
                "them, or had no position: that ground stays unknown. Lower scan.dwell_s"
            )
        if view is None or not view.kept:
            return None
        points = self._finder.points(view)
        if abs(self._finder.width - 1) > 0.06:  # rough ground and speckle explain less
            context.warnings += Calibration((self._finder.width,) * 2).warnings(scan)
        cloud = Cloud(
            number=header.first,
            time_s=(header.first + 0.5) / self._config.feed.rate_hz,
            position_m=tuple(view.place_m.tolist()),
            origin=poses.origin,
        )
        return cloud_item(context, cloud, points)
