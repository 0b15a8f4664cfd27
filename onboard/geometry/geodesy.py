"""Between WGS 84 and the local plane, which is azimuthal equidistant about an origin.

A point lies on the plane at the length and bearing of the geodesic that reaches it. Both ways use
Vincenty's series (Survey Review 23, 1975), good to 0.1 mm except near the origin's antipode.
"""

from typing import Literal

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

EQUATOR_RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
POLE_RADIUS_M = EQUATOR_RADIUS_M * (1 - FLATTENING)
_ROUNDS = 6  # each shrinks the error by the flattening

Bounds = tuple[float, float, float, float]  # west, south, east, north
Datum = Literal["geoid", "ellipsoid"]  # what heights count from; the geoid is sea level


class Place(msgspec.Struct, frozen=True, kw_only=True):
    """A point on WGS 84, about which the local plane is azimuthal equidistant."""

    lat_deg: float
    lon_deg: float
    alt_m: float  # of the ground


class Origin(Place, frozen=True, kw_only=True, omit_defaults=True):
    """Where east = north = up = 0 lies, and what the nav says of its heights."""

    datum: Datum = "geoid"  # of `alt_m`, which is the nav's own
    take_off_m: tuple[float, float, float] | None = None  # east, north and up, to check a DEM by

    @property
    def place(self) -> Place:
        return Place(lat_deg=self.lat_deg, lon_deg=self.lon_deg, alt_m=self.alt_m)


def to_local(origin: Place, lat_deg: ArrayLike, lon_deg: ArrayLike) -> tuple[NDArray, NDArray]:
    """East and north of the origin, in metres. The arguments broadcast."""
    sin_from, cos_from = _reduced_latitude(origin.lat_deg)
    sin_to, cos_to = _reduced_latitude(lat_deg)
    apart_rad = np.radians(wrapped_deg(np.asarray(lon_deg, float) - origin.lon_deg))
    sphere_apart_rad = apart_rad  # the same on the auxiliary sphere
    for _ in range(_ROUNDS):
        east = cos_to * np.sin(sphere_apart_rad)
        north = cos_from * sin_to - sin_from * cos_to * np.cos(sphere_apart_rad)
        cos_arc = sin_from * sin_to + cos_from * cos_to * np.cos(sphere_apart_rad)
        arc_rad, bearing_rad = np.arctan2(np.hypot(east, north), cos_arc), np.arctan2(east, north)
        geodesic = _Geodesic(origin, bearing_rad)
        sphere_apart_rad = apart_rad + geodesic.longitude_excess_rad(arc_rad)
    length_m = geodesic.radius_m * (arc_rad - geodesic.arc_excess_rad(arc_rad))
    return length_m * np.sin(bearing_rad), length_m * np.cos(bearing_rad)


def to_geographic(origin: Place, east_m: ArrayLike, north_m: ArrayLike) -> tuple[NDArray, NDArray]:
    """Latitude and longitude in degrees, the longitude within ±180. The arguments broadcast."""
    east_m, north_m = np.asarray(east_m, float), np.asarray(north_m, float)
    sin_from, cos_from = _reduced_latitude(origin.lat_deg)
    bearing_rad = np.arctan2(east_m, north_m)
    geodesic = _Geodesic(origin, bearing_rad)
    arc_rad = plain_arc_rad = np.hypot(east_m, north_m) / geodesic.radius_m
    for _ in range(_ROUNDS):
        arc_rad = plain_arc_rad + geodesic.arc_excess_rad(arc_rad)
    east, north = np.sin(arc_rad) * np.sin(bearing_rad), np.sin(arc_rad) * np.cos(bearing_rad)
    polar = sin_from * np.cos(arc_rad) + cos_from * north
    outward = cos_from * np.cos(arc_rad) - sin_from * north
    lat_rad = np.arctan2(polar, (1 - FLATTENING) * np.hypot(outward, east))
    apart_rad = np.arctan2(east, outward) - geodesic.longitude_excess_rad(arc_rad)
    return np.degrees(lat_rad), wrapped_deg(origin.lon_deg + np.degrees(apart_rad))


def true_north_rad(origin: Place, lat_deg: NDArray, lon_deg: NDArray) -> NDArray:
    """Where the meridians of these points head on the plane, clockwise from its north."""
    ahead = to_local(origin, np.minimum(lat_deg + 1e-5, 90), lon_deg)
    behind = to_local(origin, np.maximum(lat_deg - 1e-5, -90), lon_deg)
    return np.arctan2(ahead[0] - behind[0], ahead[1] - behind[1])


def wrapped_deg(angle_deg: NDArray) -> NDArray:
    """The same angle within ±180°."""
    return angle_deg - 360 * np.round(angle_deg / 360)


def wrapped_rad(angle_rad: NDArray) -> NDArray:
    """The same angle within ±π."""
    return (angle_rad + np.pi) % (2 * np.pi) - np.pi


def _reduced_latitude(lat_deg: ArrayLike) -> tuple[NDArray, NDArray]:
    """The sine and cosine of the latitude on the auxiliary sphere."""
    lat_rad = np.radians(np.asarray(lat_deg, float))
    reduced_rad = np.arctan2((1 - FLATTENING) * np.sin(lat_rad), np.cos(lat_rad))
    return np.sin(reduced_rad), np.cos(reduced_rad)


class _Geodesic:
    """How lines that leave the origin differ from great circles of the auxiliary sphere."""

    def __init__(self, origin: Place, bearing_rad: NDArray) -> None:
        sin_from, cos_from = _reduced_latitude(origin.lat_deg)
        self._start_rad = np.arctan2(sin_from, cos_from * np.cos(bearing_rad))  # from the equator
        self._sin_crossing = cos_from * np.sin(bearing_rad)  # of its bearing at the equator
        tilt = 1 - self._sin_crossing**2
        stretch = np.sqrt(1 + tilt * ((EQUATOR_RADIUS_M / POLE_RADIUS_M) ** 2 - 1))
        small = (stretch - 1) / (stretch + 1)
        self.radius_m = POLE_RADIUS_M * (1 + small**2 / 4) / (1 - small)
        self._b = small * (1 - 3 / 8 * small**2)
        self._c = FLATTENING / 16 * tilt * (4 + FLATTENING * (4 - 3 * tilt))

    def arc_excess_rad(self, arc_rad: NDArray) -> NDArray:
        b, sine, middle = self._b, np.sin(arc_rad), np.cos(2 * self._start_rad + arc_rad)
        third = b / 6 * middle * (4 * sine**2 - 3) * (4 * middle**2 - 3)
        return b * sine * (middle + b / 4 * (np.cos(arc_rad) * (2 * middle**2 - 1) - third))

    def longitude_excess_rad(self, arc_rad: NDArray) -> NDArray:
        c, middle = self._c, np.cos(2 * self._start_rad + arc_rad)
        ripple = c * np.sin(arc_rad) * (middle + c * np.cos(arc_rad) * (2 * middle**2 - 1))
        return (1 - c) * FLATTENING * self._sin_crossing * (arc_rad + ripple)
