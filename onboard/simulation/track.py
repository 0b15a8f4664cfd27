"""The path that the aircraft means to fly, before any sway."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray


class Track(Protocol):
    end_s: float  # infinite for a straight track

    def at(self, time_s: NDArray) -> tuple[NDArray, NDArray]:
        """`[time, (east, north, up)]`, and the nose's heading in radians clockwise from north."""


class Straight:
    """Level, from over east = north = 0 toward the north."""

    end_s = math.inf

    def __init__(self, speed_m_s: float, height_m: float) -> None:
        self._velocity_m_s = np.array([0.0, speed_m_s, 0.0])
        self._start_m = np.array([0.0, 0.0, height_m])

    def at(self, time_s: NDArray) -> tuple[NDArray, NDArray]:
        return self._start_m + self._velocity_m_s * time_s[:, None], np.zeros(len(time_s))


class Curve:
    """Smooth through some places. Beyond either end, the aircraft holds its velocity."""

    def __init__(self, time_s: NDArray, position_m: NDArray, heading_rad: NDArray) -> None:
        from scipy.interpolate import CubicSpline  # too large to load for a straight track

        self._start_s, self.end_s = float(time_s[0]), float(time_s[-1])
        self._spline = CubicSpline(time_s, np.column_stack([position_m, np.unwrap(heading_rad)]))

    def at(self, time_s: NDArray) -> tuple[NDArray, NDArray]:
        within_s = np.clip(time_s, self._start_s, self.end_s)
        values, rates = self._spline(within_s), self._spline(within_s, 1)
        return values[:, :3] + rates[:, :3] * (time_s - within_s)[:, None], values[:, 3]
