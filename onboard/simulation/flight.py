"""A simulated flight: the antenna's true motion, and the fixes that an autopilot reports of it.

Echoes are made from the true motion, and focusing is given only the fixes. Sway is therefore for
motion compensation (MoCo) to remove, and the error of the fixes is left for autofocus.
"""

import math
from collections import Counter
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.errors import InputError
from onboard.geometry.geodesy import Origin, wrapped_rad
from onboard.geometry.pointing import lever_arm_offsets_m
from onboard.nav.fixes import Fixes, PulseClock
from onboard.simulation import scene
from onboard.simulation.scene import airframe_keys, generator
from onboard.simulation.tracks import PlannedTrack, StraightTrack

# Each wander is three sines: slow, middling and quick.
_SHARES = np.array([0.55, 0.33, 0.12])
_SWAY_PERIODS_S = (11.0, 6.0, 3.0)
_ERROR_PERIODS_S = (13.0, 7.0, 4.0)
_SWAY_AXES = np.array([1.0, 0.3, 0.5])  # right, ahead, up
_ERROR_AXES = np.array([1.0, 0.0, 1.0]) / math.sqrt(np.sum(_SHARES**2) / 2)
_GUST_PERIODS_S = (7.0, 3.5, 1.5)  # of the attitude
# A drift is many sines, each as large as it is slow. At 0.3 m RMS, these move at 5 cm/s RMS.
_DRIFT_PERIODS_S = np.geomspace(6, 85, 16)
_AIRBORNE_M = 5.0  # sway grows over this much of a climb
_INSTANT_S = 1e-3

MAX_HOURS = 4  # the fixes are held all at once
_RATE_HZ = 50
_MARGIN_S = 0.5  # so that the first and last pulses lie well between fixes


class TruePoses(NamedTuple):
    """The antenna's state at a series of times. Each array is `[time, (east, north, up)]`."""

    position_m: NDArray
    velocity_m_s: NDArray
    forward: NDArray  # the unit vector along the antenna; squint counts from square to it
    down: NDArray  # the airframe's unit vector; depression counts from square to it


class Flight:
    """A track, by default the straight one, with the sway, attitude and errors of `[simulation]`.

    The nose follows the track but not the sway. The antenna is fixed to the airframe, turned
    `mount_deg` ahead of square to the nose.
    """

    def __init__(
        self, config: RadarConfig, track: PlannedTrack | None = None, mount_deg: float = 0.0
    ) -> None:
        table, height_m = config.simulation, scene.height_m(config)
        self._track = track or StraightTrack(scene.speed_m_s(config), height_m)
        self._airborne_m = min(_AIRBORNE_M, height_m)
        self._lever_arm_m, self._speed_m_s = config.platform.lever_arm_m, scene.speed_m_s(config)
        mount_rad = math.radians(mount_deg)
        self._along = math.cos(mount_rad), -config.radar.side * math.sin(mount_rad), 0.0
        self._crab_rad = math.radians(table.crab_deg)
        self._sway = _Wander(table.seed, "sway", _SWAY_PERIODS_S, table.sway_m * _SWAY_AXES)
        self._error = _Wander(table.seed, "nav", _ERROR_PERIODS_S, table.nav_error_m * _ERROR_AXES)
        keys = airframe_keys(config)
        self._pitch_rad = math.radians(keys.pitch_deg)
        gusts_rad = np.radians([keys.rock_deg, keys.rock_deg, keys.swing_deg])
        self._gusts = _Wander(table.seed, "attitude", _GUST_PERIODS_S, gusts_rad)
        self._drift = _Drift(table.seed, keys.gps_drift_m)

    def poses(self, time_s: NDArray) -> TruePoses:
        """Return the antenna's true position, velocity and pointing at these times."""
        instants_s = np.concatenate([time_s - _INSTANT_S, time_s, time_s + _INSTANT_S])
        position_m, heading_rad = self._flown(instants_s)
        before_m, now_m, after_m = np.split(position_m, 3)
        attitude_rad = self._attitude_rad(time_s, np.split(heading_rad, 3)[1])
        forward, down = (lever_arm_offsets_m(v, attitude_rad) for v in (self._along, (0, 0, 1)))
        return TruePoses(now_m, (after_m - before_m) / (2 * _INSTANT_S), forward, down)

    def fixes(self, time_s: NDArray) -> Fixes:
        """Return what the autopilot reports: its own position, a lever arm from the antenna."""
        position_m, heading_rad = self._flown(time_s)
        attitude_rad = self._attitude_rad(time_s, heading_rad)
        attitude_rad[:, 2] = wrapped_rad(attitude_rad[:, 2])
        error_m = _to_enu(self._error.at(time_s), heading_rad) + self._drift.at(time_s)
        position_m -= lever_arm_offsets_m(self._lever_arm_m, attitude_rad)
        return Fixes(time_s, position_m + error_m, attitude_rad)

    def _attitude_rad(self, time_s: NDArray, heading_rad: NDArray) -> NDArray:
        """Return `[time, (roll, pitch, yaw)]`."""
        attitude_rad = self._gusts.at(time_s)
        attitude_rad[:, 2] += heading_rad + self._crab_rad
        if self._pitch_rad:  # it leans against drag, which goes as the square of speed
            moved_m = self._track.at(time_s + _INSTANT_S)[0] - self._track.at(time_s)[0]
            pace = np.hypot(*moved_m.T[:2]) / (_INSTANT_S * self._speed_m_s)
            attitude_rad[:, 1] += self._pitch_rad * np.minimum(pace, 1) ** 2
        return attitude_rad

    def _flown(self, time_s: NDArray) -> tuple[NDArray, NDArray]:
        position_m, heading_rad = self._track.at(time_s)
        sway_m = _to_enu(self._sway.at(time_s), heading_rad)
        if self._airborne_m:
            sway_m *= np.sin(np.clip(position_m[:, 2:] / self._airborne_m, 0, 1) * np.pi / 2) ** 2
        return position_m + sway_m, heading_rad


class Disturbance:
    """The wanders of a `Flight`, for a simulator that adds them to poses of its own.

    Offsets are `[time, (east, north, up)]`, and turns `[time, (roll, pitch, yaw)]`.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def sway_m(self, time_s: NDArray, heading_rad: NDArray, peak_m: float) -> NDArray:
        wander = _Wander(self._seed, "sway", _SWAY_PERIODS_S, peak_m * _SWAY_AXES)
        return _to_enu(wander.at(time_s), heading_rad)

    def gusts_rad(self, time_s: NDArray, rock_deg: float, swing_deg: float) -> NDArray:
        peaks_rad = np.radians([rock_deg, rock_deg, swing_deg])
        return _Wander(self._seed, "attitude", _GUST_PERIODS_S, peaks_rad).at(time_s)

    def position_error_m(self, time_s: NDArray, heading_rad: NDArray, rms_m: float) -> NDArray:
        wander = _Wander(self._seed, "nav", _ERROR_PERIODS_S, rms_m * _ERROR_AXES)
        return _to_enu(wander.at(time_s), heading_rad)

    def attitude_error_rad(self, time_s: NDArray, rms_deg: float) -> NDArray:
        peaks_rad = np.full(3, math.radians(rms_deg) * _ERROR_AXES[0])
        return _Wander(self._seed, "attitude error", _GUST_PERIODS_S, peaks_rad).at(time_s)


class _Wander:
    """A smooth random motion on three axes, zero at the start, that stays within `peaks`."""

    def __init__(self, seed: int, purpose: str, periods_s: tuple, peaks: NDArray) -> None:
        random = generator(seed, purpose, 0)
        self._rad_s = 2 * np.pi / (random.uniform(0.85, 1.15, (3, 3)) * periods_s)
        self._sizes = peaks[:, None] * _SHARES * random.choice([-1, 1], (3, 3))

    def at(self, time_s: NDArray) -> NDArray:
        return (self._sizes * np.sin(self._rad_s * time_s[:, None, None])).sum(axis=2)


class _Drift:
    """The error of a GPS receiver with no corrections, `[time, (east, north, up)]`."""

    def __init__(self, seed: int, rms_m: float) -> None:
        random, shape = generator(seed, "drift", 0), (len(_DRIFT_PERIODS_S), 3)
        self._rad_s = 2 * np.pi / (random.uniform(0.95, 1.05, shape) * _DRIFT_PERIODS_S[:, None])
        self._phases_rad = random.uniform(0, 2 * np.pi, shape)
        self._sizes_m = rms_m * _DRIFT_PERIODS_S / math.sqrt(np.sum(_DRIFT_PERIODS_S**2) / 2)

    def at(self, time_s: NDArray) -> NDArray:
        drift_m = np.zeros((len(time_s), 3))
        for size_m, rad_s, rad in zip(self._sizes_m, self._rad_s, self._phases_rad, strict=True):
            drift_m += size_m * np.sin(rad_s * time_s[:, None] + rad)
        return drift_m


def _to_enu(vector: NDArray, heading_rad: NDArray) -> NDArray:
    """Rotate vectors from (right, ahead, up) at these headings to (east, north, up)."""
    right, ahead, up = vector.T
    sine, cosine = np.sin(heading_rad), np.cos(heading_rad)
    parts = right * cosine + ahead * sine, ahead * cosine - right * sine, up + 0 * sine
    return np.column_stack(parts)


class Reporting(Protocol):
    """Any simulated flight, as its autopilot reports it."""

    def fixes(self, time_s: NDArray) -> Fixes: ...


class SimulatedNav:
    """A `NavFeed` that gives the fixes of the whole flight at once, as a log does."""

    live = False

    def __init__(self, flight: Reporting, seconds: float, origin: Origin | None) -> None:
        if seconds > MAX_HOURS * 3600:
            raise InputError(
                f"a simulated flight with navigation lasts at most {MAX_HOURS} hours, not "
                f"{seconds:g} seconds"
            )
        self.origin = origin
        self.counters: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.arming: list[tuple[float, bool]] = []
        self.conditions: dict[str, str] = {}
        self._flight = flight
        self._left = range(
            -round(_MARGIN_S * _RATE_HZ), math.ceil((seconds + _MARGIN_S) * _RATE_HZ)
        )

    def take(self, clock: PulseClock | None) -> Fixes:
        numbers, self._left = self._left, range(0)
        return self._flight.fixes(np.arange(numbers.start, numbers.stop) / _RATE_HZ)

    def checkpoint(self) -> bytes:
        return b""

    def restore(self, checkpoint: bytes) -> None:
        """Do nothing, since the config alone settles every fix."""

    def close(self) -> None:
        """Do nothing, since nothing is held open."""
