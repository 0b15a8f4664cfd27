"""The track of a nav file or flight log, to be flown again."""

from contextlib import closing

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.coordinates.leg import Origin
from onboard.errors import InputError
from onboard.simulation.track import Curve

_KNOT_S = 0.1  # a curve through closer fixes would follow their rounding
_STEERAGE_M_S = 0.3  # any slower, and the course says nothing of the nose


def logged_track(config: Config) -> tuple[Curve, Origin | None, list[str]]:
    """The track of `platform.nav`, where it lies on the Earth, and the reader's warnings."""
    from onboard.nav.feeds import open_nav

    with closing(open_nav(config)) as feed:
        if feed.live:
            raise InputError(
                f"the simulator flies files and logs, and platform.nav = {config.platform.nav!r} "
                "is live: add --set platform.nav= to rehearse without it, or name a file, or a "
                "radio in [source]"
            )
        time_s, position_m, attitude_rad = feed.take(None)
    usable = np.flatnonzero(np.isfinite(time_s) & np.isfinite(position_m).all(axis=1))
    _, firsts = np.unique(np.floor(time_s[usable] / _KNOT_S + 1e-6), return_index=True)
    kept = usable[firsts]
    if len(kept) < 2 or time_s[kept[-1]] <= 0:
        raise InputError(f"{config.platform.nav} has no track after the first pulse to fly")
    time_s, position_m = time_s[kept], position_m[kept]
    heading_rad = _heading_rad(time_s, position_m, attitude_rad[kept, 2])
    return Curve(time_s, position_m, heading_rad), feed.origin, feed.warnings


def _heading_rad(time_s: NDArray, position_m: NDArray, yaw_rad: NDArray) -> NDArray:
    """The logged yaw, or else the course over the ground."""
    known = np.isfinite(yaw_rad)
    if not known.any():
        east_m_s, north_m_s, _ = np.gradient(position_m, time_s, axis=0).T
        speed_m_s = np.hypot(east_m_s, north_m_s)
        yaw_rad = np.arctan2(east_m_s, north_m_s)
        known = speed_m_s >= min(_STEERAGE_M_S, speed_m_s.max() / 2)
    return np.interp(time_s, time_s[known], np.unwrap(yaw_rad[known]))
