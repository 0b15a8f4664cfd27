"""Where the antenna is on the airframe, where it points, and its gain away from that direction.

The side-looking modes describe the beam by a `Pointing` relative to the leg. The modes that look
ahead need no leg, and build its axes from each item's attitude. The body frame is (forward, right,
down), and attitude is applied as yaw, then pitch, then roll.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.radar import Antenna
from onboard.config.settings import RadarConfig
from onboard.geometry.geodesy import Origin, wrapped_rad
from onboard.geometry.leg import Leg, Stretch


@dataclass(frozen=True)
class Pointing:
    """The centre of a side-looking beam, relative to the line of a leg."""

    side: int  # +1 right of the track, -1 left
    squint_rad: float = 0.0  # forward of broadside


class Correction(msgspec.Struct, frozen=True):
    """How the echoes have shown the beam to differ from what the attitude says."""

    gimbal: bool = False  # it is held level and square to the leg, whatever the airframe does
    turn_rad: float = 0.0  # and then turned this far toward where the leg leads


AS_FLOWN = Correction()


class Aim(msgspec.Struct, frozen=True):
    """The span of squints, from `low_rad` to `high_rad`, that a leg's lines can be focused at."""

    side: int  # +1 right of the track, -1 left
    low_rad: float
    high_rad: float
    tilt_rad: float = 0.0  # by which a range band's squint may differ from its block's


def crab_squint_rad(side: int, crab_rad: float) -> float:
    """The squint that a crab angle causes: a nose to the right swings a right-hand beam aft."""
    return -side * crab_rad


def follows_attitude(config: RadarConfig) -> bool:
    """Whether the antenna turns with the airframe. A stated squint is an angle from the track."""
    return config.radar.stated_squint_deg == 0


def with_pitch_and_swing(leg: Leg, attitude_rad: NDArray) -> Leg:
    """Return the leg with the mean pitch and the swing of `[fix, (roll, pitch, yaw)]`."""
    _, pitch_rad, yaw_rad = attitude_rad[np.isfinite(attitude_rad).all(axis=1)].T
    if not len(yaw_rad):
        return leg
    astray_rad = wrapped_rad(yaw_rad - leg.heading_rad - leg.crab_rad)
    turning = len(yaw_rad) // 10  # a leg's ends run into its turns, and are not worth wider lines
    astray_rad = np.hypot(astray_rad, pitch_rad - pitch_rad.mean())
    swing_rad = np.quantile(astray_rad[turning : len(yaw_rad) - turning], 0.95)
    return replace(leg, pitch_rad=float(pitch_rad.mean()), swing_rad=float(swing_rad))


def leg_pointing(config: RadarConfig, leg: Leg, correction: Correction = AS_FLOWN) -> Pointing:
    """Where the beam points on average over a leg. Flown tail first, it is on the other side."""
    side = config.radar.side
    if not follows_attitude(config):
        return Pointing(side, math.radians(config.radar.stated_squint_deg))
    bearing_rad = leg.crab_rad + side * math.radians(90 - config.antenna.mount_deg)
    right, ahead = math.sin(bearing_rad), math.cos(bearing_rad)
    squint_rad = 0.0 if correction.gimbal else math.atan2(ahead, abs(right))
    return Pointing(1 if right >= 0 else -1, squint_rad + correction.turn_rad)


def antenna_axes(
    config: RadarConfig, stretch: Stretch, correction: Correction = AS_FLOWN
) -> tuple[NDArray, NDArray]:
    """The `mounted_axes` at each pulse of a stretch."""
    attitude_rad = stretch.attitude_rad
    if attitude_rad is None:
        attitude_rad = np.full((len(stretch.along_m), 3), np.nan)
    return mounted_axes(config, stretch.leg, attitude_rad, correction, stretch.course_rad)


def mounted_axes(
    config: RadarConfig,
    leg: Leg,
    attitude_rad: NDArray,
    correction: Correction,
    course_rad: NDArray | None = None,
) -> tuple[NDArray, NDArray]:
    """Two unit vectors `[item, (east, north, up)]`: square to the beam's fan, and along the beam.

    The first is on the side that the leg leads to, and a stated squint counts from it. Where the
    attitude is NaN, the aircraft is taken to be level, at the leg's mean crab angle. That counts
    from the line, or on a curved leg from `course_rad`.
    """
    on_course_rad = np.zeros_like(attitude_rad)
    on_course_rad[:, 2] = leg.heading_rad if course_rad is None else course_rad
    if follows_attitude(config) and not correction.gimbal:
        side, mount_rad = config.radar.side, math.radians(config.antenna.mount_deg)
        level_rad = on_course_rad + np.array([0, 0, leg.crab_rad])
        attitude_rad = np.where(np.isfinite(attitude_rad), attitude_rad, level_rad)
    else:
        side, mount_rad = leg_pointing(config, leg).side, 0.0
        attitude_rad = on_course_rad
    along, outward = fan_axes(side, mount_rad, attitude_rad)
    along *= np.where(along @ leg.forward < 0, -1, 1)[:, None]
    cosine, sine = math.cos(correction.turn_rad), math.sin(correction.turn_rad)
    return cosine * along - sine * outward, cosine * outward + sine * along


def fan_axes(side: int, mount_rad: float, attitude_rad: NDArray) -> tuple[NDArray, NDArray]:
    """The fan's normal and the beam's direction, for an antenna `mount_rad` ahead of abeam."""
    cosine, sine = math.cos(mount_rad), math.sin(mount_rad)
    along = lever_arm_offsets_m((cosine, -side * sine, 0), attitude_rad)
    return along, lever_arm_offsets_m((sine, side * cosine, 0), attitude_rad)


def beam_centres(
    place_m: NDArray, along: NDArray, outward: NDArray, squint_rad: float, range_m: NDArray
) -> NDArray:
    """[pulse, range, (east, north, up)]: the direction in which the beam's centre meets the ground.

    `along` and `outward` are the `mounted_axes`, and the ground is taken to be level.
    """
    east, north, up = along.T
    reach = np.maximum(np.hypot(east, north), 1e-9)
    level = np.column_stack([north / reach, -east / reach, np.zeros_like(up)])
    down = np.column_stack([up * east / reach, up * north / reach, -reach])
    level *= np.sign(np.vecdot(level, outward))[:, None]
    ahead, across = np.sin(squint_rad), np.cos(squint_rad)
    fall = place_m[:, 2:] / range_m + ahead * along[:, 2:]
    steep = np.clip(fall / (across * np.maximum(-down[:, 2:], 1e-9)), -1, 1)[..., None]
    fan = np.sqrt(1 - steep**2) * level[:, None] + steep * down[:, None]
    return ahead * along[:, None] + across * fan


def azimuth_cell_m(config: RadarConfig) -> float:
    """The resolution along the track that an aperture of the whole processed beam gives."""
    return config.radar.wavelength_m / (4 * math.sin(math.radians(config.beam_deg) / 2))


def two_way_gain(off_centre_deg: NDArray, beamwidth_deg: float) -> NDArray:
    """The power of a Gaussian beam, out and back. `beamwidth_deg` is its one-way 3 dB width."""
    return np.exp(-8 * math.log(2) * (off_centre_deg / beamwidth_deg) ** 2)


def elevation_gain(antenna: Antenna, depression_deg: NDArray) -> NDArray:
    """The two-way power at these angles below the horizon, or 1 where the config does not say."""
    if antenna.depression_deg is None or antenna.elevation_beamwidth_deg is None:
        return np.ones_like(depression_deg)
    return two_way_gain(depression_deg - antenna.depression_deg, antenna.elevation_beamwidth_deg)


class Poses(msgspec.Struct, frozen=True, kw_only=True):
    """The antenna's position and the aircraft's motion at each item, NaN where unknown."""

    position_m: np.ndarray  # [item, (east, north, up)] of the antenna; the ground is at up = 0
    velocity_m_s: np.ndarray  # [item, (east, north, up)]
    attitude_rad: np.ndarray  # [item, (roll, pitch, yaw)]; yaw is clockwise from north
    origin: Origin | None = None
    during: "Poses | None" = None  # `Feed.moments` for each item in turn, where the feed asks


def lever_arm_offsets_m(arm_m: Sequence[float], attitude_rad: NDArray) -> NDArray:
    """`[item, (east, north, up)]` from the navigation's reference point to the antenna.

    `arm_m` is (forward, right, down) in the airframe. Attitudes are `[item, (roll, pitch, yaw)]`.
    """
    # Each rotation is a complex product in the plane of the two axes that it mixes.
    roll, pitch, yaw = np.exp(1j * attitude_rad.T)
    right_down = (arm_m[1] + 1j * arm_m[2]) * roll
    down_forward = (right_down.imag + 1j * arm_m[0]) * pitch
    north_east = (down_forward.imag + 1j * right_down.real) * yaw
    return np.column_stack([north_east.imag, north_east.real, -down_forward.real])


def body_axes(attitude_rad: NDArray, velocity_m_s: NDArray) -> NDArray:
    """The airframe's unit axes, as `[(forward, right, down), (east, north, up)]`.

    Where (roll, pitch, yaw) is NaN, the aircraft is taken to be level and to head along its course.
    """
    assumed_rad = [0, 0, np.arctan2(velocity_m_s[0], velocity_m_s[1])]
    roll, pitch, yaw = np.where(np.isfinite(attitude_rad), attitude_rad, assumed_rad)
    forward, right, up = _axes(yaw, -pitch)[:, [1, 0, 2]] * [1, 1, -1]
    cosine, sine = np.cos(roll), np.sin(roll)
    return np.array([forward, cosine * right - sine * up, -cosine * up - sine * right])


def assumed_attitude_rad(poses: Poses) -> NDArray:
    """The attitude of each pose: level and on the course where the nav gives none."""
    level_rad = np.zeros_like(poses.attitude_rad)
    level_rad[:, 2] = np.arctan2(*poses.velocity_m_s.T[:2])
    return np.where(np.isfinite(poses.attitude_rad), poses.attitude_rad, level_rad)


def body_axes_along(attitude_rad: NDArray) -> NDArray:
    """`[moment, (forward, right, down), (east, north, up)]`, from a finite attitude for each."""
    return np.stack(
        [lever_arm_offsets_m(axis, attitude_rad) for axis in np.eye(3).tolist()], axis=1
    )


def beam_axes(body: NDArray, azimuth_deg: float, depression_deg: float) -> NDArray:
    """The antenna's unit axes, as `[(boresight, right, up), (east, north, up)]`.

    It is mounted on `body`, `azimuth_deg` right of the nose and `depression_deg` below it.
    """
    return _axes(np.radians(azimuth_deg), np.radians(depression_deg)) @ body


def _axes(azimuth_rad: float, depression_rad: float) -> NDArray:
    """Rotated unit axes, as `[(boresight, right, up), (forward, right, down)]`."""
    level, aside = np.cos(azimuth_rad), np.sin(azimuth_rad)
    out, down = np.cos(depression_rad), np.sin(depression_rad)
    return np.array(
        [[out * level, out * aside, down], [-aside, level, 0], [down * level, down * aside, -out]]
    )
