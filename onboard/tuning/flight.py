"""Where a trial config puts the antenna, and its beam, at each pulse of an excerpt."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig, has_autopilot
from onboard.errors import InputError
from onboard.geometry.pointing import beam_centres, fan_axes, follows_attitude, lever_arm_offsets_m
from onboard.nav.feeds import FileFeed, open_nav
from onboard.nav.screening import ATTITUDE, TIME
from onboard.nav.track import TrackBuilder
from onboard.tuning.excerpt import changed

_UP = np.array([0.0, 0.0, 1.0])


class Navigation:
    """The track of a nav file, read once, on which any clock and lever arm can be tried."""

    def __init__(self, config: RadarConfig) -> None:
        if has_autopilot(config):
            raise InputError(
                f"platform.nav = {config.platform.nav!r} is a live autopilot: name the file "
                "that holds this recording's track"
            )
        feed = open_nav(config)
        assert isinstance(feed, FileFeed)
        bare = changed(config, {"platform.lever_arm_m": (0.0, 0.0, 0.0)})
        builder = TrackBuilder(bare, feed, None, None, config.feed.timing)
        builder.extend(None, final=True)
        self._track, self.warnings = builder.track, builder.warnings
        knots = self._track.knots
        if len(knots) < 2:
            raise InputError(f"{config.platform.nav} has too few sound fixes to make a track")
        self.offset_s = feed.first_pulse_s or 0.0  # the config's, or what stands in for it
        self.start_s, self.stop_s = knots[[0, -1], TIME] + self.offset_s  # on the file's clock
        self.has_attitude = bool(np.isfinite(knots[:, ATTITUDE]).all(axis=1).mean() > 0.5)

    def file_times_s(self, config: RadarConfig, pulses_s: NDArray) -> NDArray:
        offset_s = config.platform.nav_offset_s
        return pulses_s + (self.offset_s if offset_s is None else offset_s)

    def poses(self, config: RadarConfig, pulses_s: NDArray) -> tuple[NDArray, NDArray]:
        """Positions and attitudes. Beyond its ends the track runs straight on.

        Otherwise a clock would win merely by putting more pulses within the file.
        """
        time_s = self.file_times_s(config, pulses_s)
        within_s = time_s.clip(self.start_s, self.stop_s)
        poses = self._track.poses(within_s - self.offset_s, None)
        beyond_m = (time_s - within_s)[:, None] * np.nan_to_num(poses.velocity_m_s)
        return self._track.at(within_s - self.offset_s)[0] + beyond_m, poses.attitude_rad


@dataclass(frozen=True)
class Flight:
    """The antenna's path. Arrays are `[pulse, (east, north, up)]`, with the ground at up = 0."""

    place_m: NDArray
    course: NDArray  # level unit vectors along the track, smoothed over an aperture
    nose_rad: NDArray  # [pulse, (roll, pitch, yaw)] of what the antenna is fixed to
    side: int
    mount_rad: float
    squint_rad: float
    aperture: int  # pulses for which a point in the middle of the swath is in the beam

    @property
    def step_m(self) -> float:
        """The mean distance flown along the course from one pulse to the next."""
        return max(float(self.steps_m.mean()), 1e-9)

    @property
    def stride_m(self) -> float:
        """The median of that distance, which leaves out the pauses between frames."""
        return max(float(np.median(self.steps_m)), 1e-9)

    @property
    def steps_m(self) -> NDArray:
        return abs(np.vecdot(np.diff(self.place_m, axis=0), self.course[1:]))

    def beam(self, rows: NDArray, range_m: float) -> NDArray:
        """At these pulses, the direction in which the beam's centre meets the ground."""
        along, outward = fan_axes(self.side, self.mount_rad, self.nose_rad[rows])
        ranges_m = np.array([range_m])
        return beam_centres(self.place_m[rows], along, outward, self.squint_rad, ranges_m)[:, 0]

    def off_beam_rad(self, sight: NDArray) -> tuple[NDArray, NDArray]:
        """How far each pulse's unit vector lies ahead of the beam's centre, and below the wings."""
        along, outward = fan_axes(self.side, self.mount_rad, self.nose_rad[: len(sight)])
        axes = along, self.side * np.cross(along, outward)
        ahead_rad, below_rad = (np.arcsin(np.vecdot(sight, axis).clip(-1, 1)) for axis in axes)
        return ahead_rad - self.squint_rad, below_rad

    def ground(self, row: int, along_m: NDArray, closest_m: NDArray, side: float) -> NDArray:
        """`[..., 3]` points that lie `along_m` ahead of a pulse, and `closest_m` from its course.

        A point too near to reach the ground lies straight below the course.
        """
        place_m, course = self.place_m[row], self.course[row]
        down_m = np.clip(place_m[2], -closest_m, closest_m)
        aside_m = side * np.sqrt(closest_m**2 - down_m**2)
        right = np.array([course[1], -course[0], 0.0])
        return (
            place_m
            + along_m[..., None] * course
            + aside_m[..., None] * right
            - down_m[..., None] * _UP
        )

    def bearings(self, rows: NDArray, range_m: float) -> tuple[NDArray, NDArray]:
        """The sine of the beam's squint from the course, and its side: +1 for the right."""
        beam, course = self.beam(rows, range_m), self.course[rows]
        right = beam[:, 0] * course[:, 1] - beam[:, 1] * course[:, 0]
        return np.vecdot(beam, course), np.where(abs(right) < 1e-6, self.side, np.sign(right))


def middle_range_m(config: RadarConfig) -> float:
    return (config.image.near_m + config.image.far_m) / 2


def flown(config: RadarConfig, nav: Navigation | None, pulses_s: NDArray) -> Flight:
    """The flight at these times of the pulses. With no nav it is straight, level and northward."""
    platform, count = config.platform, len(pulses_s)
    if nav:
        place_m, attitude_rad = nav.poses(config, pulses_s)
    else:
        north_m = pulses_s * (platform.speed_m_s or 0.0)
        place_m = north_m[:, None] * [0, 1, 0] + (platform.height_m or 0.0) * _UP
        attitude_rad = np.full((count, 3), np.nan)

    rows = np.arange(count)
    strides_m = np.diff(place_m[:: max(count // 8, 1), :2], axis=0)
    step_m = max(np.linalg.norm(strides_m, axis=1).mean() / max(count // 8, 1), 1e-9)
    aperture = int(2 * middle_range_m(config) * np.tan(np.radians(config.beam_deg) / 2) / step_m)
    reach = int(np.clip(aperture // 2, 8, count))
    chord_m = place_m[np.minimum(rows + reach, count - 1)] - place_m[np.maximum(rows - reach, 0)]
    level_rad = np.zeros((count, 3))
    level_rad[:, 2] = heading_rad = np.arctan2(chord_m[:, 0], chord_m[:, 1])
    course = np.column_stack([np.sin(heading_rad), np.cos(heading_rad), np.zeros(count)])

    attitude_rad = np.where(np.isfinite(attitude_rad), attitude_rad, level_rad)
    if nav and any(platform.lever_arm_m):
        place_m = place_m + lever_arm_offsets_m(platform.lever_arm_m, attitude_rad)
    is_mounted = follows_attitude(config)
    return Flight(
        place_m,
        course,
        attitude_rad if is_mounted else level_rad,
        config.radar.side,
        np.radians(config.antenna.mount_deg) if is_mounted else 0.0,
        np.radians(config.radar.stated_squint_deg),
        aperture,
    )
