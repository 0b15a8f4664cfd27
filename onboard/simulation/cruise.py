"""The speed and height that a scene is scaled to."""

import math
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from onboard.config.settings import Config
from onboard.errors import InputError
from onboard.simulation.track import Track

RadarConfig = TypeVar("RadarConfig", bound=Config)
_SLOWEST_M_S = 0.01


def speed_m_s(config: Config) -> float:
    if config.platform.speed_m_s is None:
        raise InputError("the simulator needs platform.speed_m_s")
    return config.platform.speed_m_s


def height_m(config: Config) -> float:
    if config.platform.height_m is None:
        raise InputError("the simulator needs platform.height_m")
    return config.platform.height_m


def cruising_on(config: RadarConfig, track: Track) -> RadarConfig:
    """The config with the speed and height of the faster parts of a recorded track."""
    time_s = np.linspace(0, track.end_s, min(math.ceil(track.end_s), 10_000) + 1)
    position_m, _ = track.at(time_s)
    speeds_m_s = np.hypot(*np.diff(position_m[:, :2], axis=0).T) / np.diff(time_s)
    fast = speeds_m_s >= speeds_m_s.max() / 2
    speed, height = np.median(speeds_m_s[fast]), np.median(position_m[1:][fast, 2])
    if speed < _SLOWEST_M_S:
        raise InputError(f"the aircraft in {config.platform.nav} never moves")
    if height >= config.image.far_m:
        raise InputError(
            f"{config.platform.nav} is flown {height:.0f} m up, where no ground is within "
            f"image.far_m = {config.image.far_m:g}"
        )
    platform = replace(config.platform, speed_m_s=float(speed), height_m=max(float(height), 0.0))
    return replace(config, platform=platform)
