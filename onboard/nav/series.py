"""Joins the positions and attitudes that an autopilot gives at times of their own."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.nav.raw import Axes, Rows

ATTITUDE_REACH_S = 0.5  # an attitude further than this from a fix says nothing about it
RAW_GPS = "no estimator's position, so raw GPS is used: it is late and coarse, and may not focus"
NO_PLACE = "no latitude and longitude, so the image has no place on the map"
_CLOSEST_S = 0.009


class Series(Rows):
    """Rows of a time and three values, thinned to about 100 a second."""

    def __init__(self) -> None:
        super().__init__(4)
        self._latest_s = -math.inf

    def add(self, *row: float) -> None:
        if math.isfinite(sum(row)) and not 0 <= row[0] - self._latest_s < _CLOSEST_S:
            self._latest_s = row[0]
            super().add(*row)


def attitude_at(time_s: NDArray, attitudes: NDArray) -> NDArray:
    """[fix, (roll, pitch, yaw)] from rows of a time and those angles; NaN where none is near."""
    if not len(attitudes):
        return np.full((len(time_s), 3), np.nan)
    known_s, *angles_rad = attitudes[np.argsort(attitudes[:, 0], kind="stable")].T
    between_rad = np.column_stack([np.interp(time_s, known_s, np.unwrap(a)) for a in angles_rad])
    first, stop = np.searchsorted(known_s, [time_s - ATTITUDE_REACH_S, time_s + ATTITUDE_REACH_S])
    between_rad[first == stop] = np.nan
    return (between_rad + np.pi) % (2 * np.pi) - np.pi


def best_positions(geographic: NDArray, ned: NDArray) -> tuple[NDArray, NDArray, Axes]:
    """Times, positions and their axes, from rows of a time and a position of either kind."""
    if len(geographic) > 1:
        return geographic[:, 0], geographic[:, 1:], "geographic"
    if len(ned) > 1:
        return ned[:, 0], east_north_up(ned[:, 1:]), "takeoff"
    raise InputError("no positions in it: not a flight log, or the autopilot never had a fix")


def east_north_up(ned_m: NDArray) -> NDArray:
    return ned_m[:, [1, 0, 2]] * (1, 1, -1)
