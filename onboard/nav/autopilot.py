"""What the readers of flight logs and the live MAVLink feed have in common.

An autopilot gives positions and attitudes as separate series, each at times of its own. Its
extended Kalman filter (EKF) counts north, east and down (NED) from an origin on a sphere, so its
metres are up to 0.7 % off. Going back to latitude and longitude by its own projection keeps the
fine resolution of those positions, and axes.py then gives true metres.
"""

import math
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike, NDArray

from onboard.errors import InputError
from onboard.extras import needs_extra
from onboard.geometry.geodesy import wrapped_deg, wrapped_rad
from onboard.nav.fixes import Arming, RawAxes, Rows

ATTITUDE_REACH_S = 0.5  # an attitude further than this from a fix says nothing about it
RAW_GPS = "no estimator's position, so raw GPS is used: it is late and coarse, and may not focus"
NO_PLACE = "no latitude and longitude, so the image has no place on the map"
_CLOSEST_S = 0.009

_ARDUPILOT_RADIUS_M, _PX4_RADIUS_M = 6_378_100.0, 6_371_000.0


def library(name: str) -> ModuleType:
    """Import a library of the `autopilot` extra, or raise InputError with how to install it."""
    with needs_extra("autopilot", "reading or reaching an autopilot"):
        return import_module(name)


def dialect() -> ModuleType:
    """Return pymavlink's module of the messages common to all autopilots, in MAVLink 1 and 2."""
    return library("pymavlink.dialects.v20.common")


class Series(Rows):
    """Rows of a time in seconds and three values, all finite, thinned to about 100 a second."""

    def __init__(self) -> None:
        super().__init__(4)
        self._latest_s = -math.inf

    def add(self, *row: float) -> None:
        if math.isfinite(sum(row)) and not 0 <= row[0] - self._latest_s < _CLOSEST_S:
            self._latest_s = row[0]
            super().add(*row)


def attitude_at(time_s: NDArray, attitudes: NDArray) -> NDArray:
    """Interpolate `attitudes` [row, (time_s, roll, pitch, yaw)] to the times of fixes.

    The result is [fix, (roll, pitch, yaw)] in radians, and NaN where no attitude is near in time.
    """
    if not len(attitudes):
        return np.full((len(time_s), 3), np.nan)
    known_s, *angles_rad = attitudes[np.argsort(attitudes[:, 0], kind="stable")].T
    between_rad = np.column_stack([np.interp(time_s, known_s, np.unwrap(a)) for a in angles_rad])
    first, stop = np.searchsorted(known_s, [time_s - ATTITUDE_REACH_S, time_s + ATTITUDE_REACH_S])
    between_rad[first == stop] = np.nan
    return wrapped_rad(between_rad)


def best_positions(geographic: NDArray, ned: NDArray) -> tuple[NDArray, NDArray, RawAxes]:
    """Return the times, positions and axes of the geographic series, or failing that the NED one.

    Both are [row, 4]: a time in seconds, and then a position.
    """
    if len(geographic) > 1:
        return geographic[:, 0], geographic[:, 1:], "geographic"
    if len(ned) > 1:
        return ned[:, 0], east_north_up(ned[:, 1:]), "takeoff"
    raise InputError("no positions in it: not a flight log, or the autopilot never had a fix")


def east_north_up(ned_m: NDArray) -> NDArray:
    return ned_m[:, [1, 0, 2]] * (1, 1, -1)


def ned_to_geographic(ekf_origin: ArrayLike, ned_m: ArrayLike, *, px4: bool) -> NDArray:
    """Return [..., (lat_deg, lon_deg, alt_m)] of points that lie `ned_m` from `ekf_origin`.

    The origin is in the same form as the result. The projection is PX4's, or else ArduPilot's.
    """
    lat_deg, lon_deg, alt_m = np.moveaxis(np.asarray(ekf_origin, float), -1, 0)
    north_m, east_m, down_m = np.moveaxis(np.asarray(ned_m, float), -1, 0)
    from_rad = np.radians(lat_deg)
    if px4:  # azimuthal equidistant
        arc_rad = np.hypot(north_m, east_m) / _PX4_RADIUS_M
        north, east = np.array([north_m, east_m]) * np.sinc(arc_rad / np.pi) / _PX4_RADIUS_M
        polar = np.sin(from_rad) * np.cos(arc_rad) + np.cos(from_rad) * north
        outward = np.cos(from_rad) * np.cos(arc_rad) - np.sin(from_rad) * north
        lat_rad, apart_rad = np.arctan2(polar, np.hypot(outward, east)), np.arctan2(east, outward)
    else:  # east is measured at the mean latitude
        lat_rad = from_rad + north_m / _ARDUPILOT_RADIUS_M
        apart_rad = east_m / _ARDUPILOT_RADIUS_M / np.cos((from_rad + lat_rad) / 2)
    lon_deg = wrapped_deg(lon_deg + np.degrees(apart_rad))
    return np.stack([np.degrees(lat_rad), lon_deg, alt_m - down_m], axis=-1)


def ekf_origin_of(position: ArrayLike, ned_m: ArrayLike, *, px4: bool) -> NDArray:
    """Return the origin from which `ned_to_geographic` takes `ned_m` to `position`."""
    ekf_origin = ned_to_geographic(position, np.negative(ned_m), px4=px4)
    for _ in range(3 * px4):  # its way back has another bearing; ArduPilot's has not
        ekf_origin += position - ned_to_geographic(ekf_origin, ned_m, px4=px4)
    return ekf_origin


def offset_m(one: NDArray, other: NDArray) -> NDArray:
    """Return roughly how far `one` lies east, north and up from `other`, which is nearby.

    Both are [..., (lat_deg, lon_deg, alt_m)].
    """
    lat_deg, lon_deg, up_m = np.moveaxis(one - other, -1, 0)
    east_deg = wrapped_deg(lon_deg) * np.cos(np.radians(one[..., 0]))
    return np.stack([*np.radians([east_deg, lat_deg]) * _PX4_RADIUS_M, up_m], axis=-1)


def apart_m(one: NDArray, other: NDArray) -> NDArray:
    """Return the rough distance between nearby positions [..., (lat_deg, lon_deg, alt_m)]."""
    return np.linalg.norm(offset_m(one, other), axis=-1)


def arming_changes(states: Iterable[tuple[float, bool]]) -> Arming:
    """Return the changes among a log's (time_s, armed), from a first state of disarmed."""
    changes: Arming = []
    for time_s, armed in states:
        if armed != bool(changes and changes[-1][1]):
            changes.append((float(time_s), bool(armed)))
    return changes
