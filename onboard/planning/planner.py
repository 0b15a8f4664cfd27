"""Makes a plan from a config, and refuses a speed or a height that cannot work."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import BaseConfig
from onboard.errors import InputError
from onboard.formats.missions import Mission
from onboard.geometry.datums import origin_height_m
from onboard.geometry.dem import Dem, open_dem
from onboard.geometry.geodesy import Origin, to_geographic, to_local, true_north_rad
from onboard.geometry.pointing import follows_attitude
from onboard.modes.registry import mode_of
from onboard.modes.stripmap.config import StripmapConfig
from onboard.nav.legs import LEAST_LEG_M, top_speed_m_s
from onboard.planning.field import Field
from onboard.planning.routes import covering_lines, orbit_lines
from onboard.planning.swath import STEEPEST_RAD, Ground, Line, Swath
from onboard.sar.sampling import recorded_swath
from onboard.sources.encoding import Encoding

ACCELERATION_M_S2 = 2.5  # that a multirotor's autopilot allows itself
CLEARANCE_M = 15.0  # above a DEM, which may leave out trees
MOST_REACH_M = 50_000.0  # from home
_MOST_LAT_DEG = 89.0
_TURN_S = 2.0  # for the nose to come round
_WHOLE_SHARE = 0.998

LatLon = tuple[float, float]


@dataclass(frozen=True)
class Plan:
    """A flight from home at one height, along `lines` and straight between them."""

    config: StripmapConfig
    home: Origin
    field: Field
    polygons_m: list[list[NDArray]]
    swath: Swath
    lines: list[Line]
    speed_m_s: float
    orbits: bool
    holds_nose: bool
    ground: Ground | None = None

    @cached_property
    def route_m(self) -> NDArray:
        """The waypoints."""
        ends_m = np.array([line[:2] for line in self.lines])
        return np.r_[ends_m[0, 0], ends_m[:, 1]] if self.orbits else ends_m.ravel()

    @property
    def path_m(self) -> NDArray:
        """The waypoints, with home before and after."""
        return np.r_[0, self.route_m, 0]

    @cached_property
    def lit_share(self) -> float:
        return float(np.mean(self.passes(self.field.samples_m()[0]) > 0))

    def passes(self, places_m: NDArray) -> NDArray:
        """How many of the lines image each place."""
        count = np.zeros(places_m.shape, int)
        for line in self.lines:
            count += self.swath.lights(line, places_m, self.ground, whole=not self.orbits)
        return count

    def mission(self) -> Mission:
        lat_deg, lon_deg = to_geographic(self.home, self.route_m.real, self.route_m.imag)
        noses = np.array([(end - start) * (-1) ** back for start, end, back in self.lines])
        yaw_rad = np.arctan2(noses.real, noses.imag)
        if self.orbits:  # the nose takes back the antenna's own turn
            yaw_rad = np.r_[yaw_rad[0], yaw_rad] + self.swath.side * self.swath.squint_rad
        else:
            yaw_rad = yaw_rad.repeat(2)
        yaw_deg = np.degrees(yaw_rad - true_north_rad(self.home, lat_deg, lon_deg)).round(2)
        return Mission(
            (self.home.lat_deg, self.home.lon_deg, origin_height_m(self.home, "geoid") or 0.0),
            np.column_stack([lat_deg, lon_deg, np.full(len(lat_deg), self.swath.height_m)]),
            yaw_deg if self.holds_nose else np.full(len(lat_deg), np.nan),
            self.speed_m_s,
        )

    def warnings(self) -> list[str]:
        found = mode_of(self.config).preflight(sample_type(self.config)).warnings
        low_deg, high_deg = _depressions_deg(self.swath)
        beam_deg = _elevation_beam_deg(self.config)
        if low_deg < beam_deg[0] or high_deg > beam_deg[1]:
            found.append(
                f"the swath lies {low_deg:.0f}° to {high_deg:.0f}° below the horizon, and the "
                f"antenna lights {beam_deg[0]:g}° to {beam_deg[1]:g}°: expect a dim edge"
            )
        if self.lit_share < _WHOLE_SHARE:
            cause = "out of the orbit's reach" if self.orbits else "behind hills: fly higher"
            found.append(f"{1 - self.lit_share:.1%} of the field is {cause}")
        return found


def sample_type(config: StripmapConfig) -> np.dtype:
    """The type of the samples, real or complex, as far as the config says."""
    encoding = Encoding.named(config.source.format or config.recording.format or "")
    return encoding.dtype if encoding else np.dtype(np.complex64)


def plan_flight(
    config: BaseConfig,
    polygons: list[list[NDArray]],
    *,
    home: LatLon | None = None,
    orbit: LatLon | None = None,
    holds_nose: bool = False,
) -> Plan:
    """Cover polygons of (longitude, latitude), or circle the point `orbit`.

    Unless it is given, home is that point, or else the first corner.
    """
    if not isinstance(config, StripmapConfig):
        raise InputError(f'a plan is for mode = "stripmap", not "{config.mode}"')
    speed_m_s, swath, dem = _speed_m_s(config), _level_swath(config), open_dem(config)
    _check_fits(config, swath)
    if holds_nose and not follows_attitude(config):
        raise InputError(
            "a radar.squint_deg counts from the track, so the nose cannot be held: state the "
            "angle as antenna.mount_deg"
        )
    lat_deg, lon_deg = home or orbit or (float(polygons[0][0][0, 1]), float(polygons[0][0][0, 0]))
    if abs(lat_deg) > _MOST_LAT_DEG:
        raise InputError(f"home is beyond latitude {_MOST_LAT_DEG:g}°, where no heading holds")
    lon_deg = math.remainder(lon_deg, 360)
    origin = Origin(lat_deg=lat_deg, lon_deg=lon_deg, alt_m=0.0)
    origin = dem.origin_at(lat_deg, lon_deg) if dem else origin

    polygons_m = [[_local_m(origin, *ring.T[::-1]) for ring in rings] for rings in polygons]
    centre_m = complex(_local_m(origin, *orbit)) if orbit else 0j
    if not polygons_m:
        circle = np.exp(2j * np.pi * (np.arange(73) % 72) / 72)
        polygons_m = [[centre_m + all_round_m(swath) * circle]]
    field = Field.of(polygons_m)
    if not len(inside_m := field.samples_m()[0]):
        raise InputError("the field has no area, or its parts are tiny and far apart")
    if dem:
        places_m = np.r_[inside_m, field.edges_m[0]]
        up_m = _ground(dem, origin, places_m, "the field")(places_m)
        swath = replace(swath, relief_m=(float(up_m.min()), float(up_m.max())))
        _check_fits(config, swath)

    settle_m = max(speed_m_s * max(speed_m_s / ACCELERATION_M_S2, _TURN_S), LEAST_LEG_M / 2)
    if orbit:
        _check_orbit(config, swath, speed_m_s, holds_nose)
        lines = orbit_lines(centre_m, swath, settle_m)
    else:
        lines = covering_lines(field, swath, settle_m, holds_nose, from_home=home is not None)
    plan = Plan(config, origin, field, polygons_m, swath, lines, speed_m_s, bool(orbit), holds_nose)
    if dem:
        plan = replace(plan, ground=_ground(dem, origin, np.r_[plan.path_m, inside_m], "the route"))
        if (least_m := clearance_m(plan)) < min(CLEARANCE_M, swath.height_m / 2):
            raise InputError(
                f"platform.height_m = {swath.height_m:g} above home is too low: by map.terrain the "
                f"route crosses ground {swath.height_m - least_m:.0f} m above home, which it must "
                f"clear by {CLEARANCE_M:g} m"
            )
    return plan


def all_round_m(swath: Swath) -> float:
    """The radius of the ground that an orbit keeps in the beam all the way round."""
    slant_m = math.hypot(swath.middle_m, swath.depths_m[0])
    return min(swath.width_m / 2, slant_m * math.sin(swath.beam_rad / 3))


def clearance_m(plan: Plan) -> float:
    """The least height above the ground, on the way out and back too."""
    if plan.ground is None:
        return plan.swath.height_m
    starts_m, ends_m = plan.path_m[:-1], plan.path_m[1:]
    legs_m = map(np.linspace, starts_m, ends_m, abs(ends_m - starts_m).astype(int) + 2)
    return plan.swath.height_m - max(float(plan.ground(leg_m).max()) for leg_m in legs_m)


def _local_m(origin: Origin, lat_deg: NDArray | float, lon_deg: NDArray | float) -> NDArray:
    east_m, north_m = to_local(origin, lat_deg, lon_deg)
    if not (farthest_m := np.hypot(east_m, north_m).max()) <= MOST_REACH_M:
        raise InputError(
            f"the ground to image reaches {farthest_m / 1000:,.0f} km from home, and the limit is "
            f"{MOST_REACH_M / 1000:g}. Options take latitude first, and a field's file longitude"
        )
    return east_m + 1j * north_m


def _ground(dem: Dem, origin: Origin, places_m: NDArray, name: str) -> Ground:
    """The ground around some places, all of which the DEM must hold."""
    x_m, y_m = places_m.real, places_m.imag
    window = dem.relief(origin, (x_m.min() - 1, y_m.min() - 1, x_m.max() + 1, y_m.max() + 1))
    if window is None or not window.is_whole:
        raise InputError(f"map.terrain lacks heights in the rectangle around {name}")
    return lambda at_m: window.up_m(at_m.real, at_m.imag)


def _speed_m_s(config: StripmapConfig) -> float:
    if (speed_m_s := config.platform.speed_m_s) is None:
        raise InputError("a plan needs platform.speed_m_s")
    if speed_m_s > (most_m_s := top_speed_m_s(config)):
        raise InputError(
            f"platform.speed_m_s = {speed_m_s:g} is too fast: radar.prf_hz = "
            f"{config.radar.prf_hz:g} and the beam allow {most_m_s:.3g} m/s. Fly slower, or lower "
            "radar.processed_beam_deg"
        )
    return speed_m_s


def _level_swath(config: StripmapConfig) -> Swath:
    if not config.platform.height_m:
        raise InputError("a plan needs a platform.height_m above 0")
    squint_rad = math.radians(config.radar.stated_squint_deg or config.antenna.mount_deg)
    beam_rad = math.radians(config.beam_deg)
    if abs(squint_rad) + beam_rad / 2 > math.radians(80):
        raise InputError("antenna.mount_deg turns the beam too near the track for a run-in")
    held = recorded_swath(config, squint_rad, real=sample_type(config).kind != "c")
    ranges_m = float(held.near_m), float(held.far_m)
    return Swath(
        ranges_m, config.platform.height_m, (0, 0), config.radar.side, squint_rad, beam_rad
    )


def _check_fits(config: StripmapConfig, swath: Swath) -> None:
    """Refuse a height from which the ranges or the antenna miss the ground."""
    height, (low_m, high_m) = f"platform.height_m = {swath.height_m:g}", swath.relief_m
    relief = f" on ground from {low_m:.0f} to {high_m:.0f} m above home" * any(swath.relief_m)
    if swath.depths_m[0] <= 0:
        raise InputError(f"{height} is too low: the field lies{relief}")
    if swath.width_m < 2 * config.radar.range_cell_m:
        raise InputError(
            f"{height} leaves no swath{relief}, within {swath.ranges_m[0]:.4g} to "
            f"{swath.ranges_m[1]:.4g} m of slant range and over {math.degrees(STEEPEST_RAD):g}° "
            "from the vertical: fly lower, or widen image.near_m to image.far_m"
        )
    (low_deg, high_deg), beam_deg = _depressions_deg(swath), _elevation_beam_deg(config)
    if high_deg < beam_deg[0] or low_deg > beam_deg[1]:
        raise InputError(
            f"{height} puts the swath {low_deg:.0f}° to {high_deg:.0f}° below the horizon, and "
            f"the antenna lights {beam_deg[0]:g}° to {beam_deg[1]:g}°"
        )


def _depressions_deg(swath: Swath) -> NDArray:
    return np.degrees(np.arctan2(swath.depths_m, (swath.far_m, swath.near_m)))


def _elevation_beam_deg(config: StripmapConfig) -> tuple[float, float]:
    """The depressions at half power, one way. Where the config does not say, all of them."""
    centre_deg = config.antenna.depression_deg or 0.0
    half_deg = (config.antenna.elevation_beamwidth_deg or 180) / 2
    return centre_deg - half_deg, centre_deg + half_deg


def _check_orbit(config: StripmapConfig, swath: Swath, speed_m_s: float, holds_nose: bool) -> None:
    if not config.image.azimuth_resolution_m:
        raise InputError("only looks follow a circle: an orbit needs image.azimuth_resolution_m")
    if speed_m_s > (most_m_s := math.sqrt(ACCELERATION_M_S2 * swath.middle_m)):
        raise InputError(
            f"platform.speed_m_s = {speed_m_s:g} is too fast for an orbit of {swath.middle_m:.0f} "
            f"m radius, which allows {most_m_s:.3g} m/s"
        )
    if swath.squint_rad and not holds_nose:
        raise InputError(
            "a squinted beam misses the orbit's centre: state the angle as antenna.mount_deg, and "
            "add --hold-nose"
        )
