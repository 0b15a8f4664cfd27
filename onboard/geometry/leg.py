"""The straight line that a strip is focused along, and the pulses' places beside it."""

import math
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.geometry.geodesy import Origin

CORRIDOR_M = 6.0  # how far from its leg the filter bank can follow an antenna


class Bends(NamedTuple):
    """How far a leg may bend, where the focusing follows a curve. The defaults are the widest."""

    swing_rad: float = math.pi / 4  # of the course from the line, anywhere
    turn_rad: float = math.pi / 2  # of the course from the leg's start to its end
    off_m: float = math.inf  # of the antenna from the line


class Leg(msgspec.Struct, frozen=True, kw_only=True):
    """A level line over the ground. Distance along it counts from the leg's first pulse."""

    number: int = 0
    east_m: float = 0.0
    north_m: float = 0.0
    height_m: float
    heading_rad: float = 0.0  # clockwise from north
    speed_m_s: float
    crab_rad: float = 0.0  # from the line to the nose, clockwise
    start_s: float = 0.0  # of its first pulse, on the pulses' clock
    origin: Origin | None = None
    pitch_rad: float = 0.0  # on average, nose up
    swing_rad: float = 0.0  # how far the nose strays from its mean direction

    @property
    def forward(self) -> NDArray:
        """The line's unit vector (east, north, up)."""
        return np.array([np.sin(self.heading_rad), np.cos(self.heading_rad), 0.0])

    def ground_m(self, along_m: NDArray, right_m: NDArray) -> tuple[NDArray, NDArray]:
        """East and north of ground that lies `right_m` to the right of the line."""
        sine, cosine = np.sin(self.heading_rad), np.cos(self.heading_rad)
        return (
            self.east_m + along_m * sine + right_m * cosine,
            self.north_m + along_m * cosine - right_m * sine,
        )


def leg_coordinates(leg: Leg, position_m: NDArray) -> tuple[NDArray, NDArray]:
    """Return each position's distance along a leg [point], and its offset [point, (right, up)]."""
    east_m, north_m, up_m = (position_m - (leg.east_m, leg.north_m, leg.height_m)).T
    sine, cosine = np.sin(leg.heading_rad), np.cos(leg.heading_rad)
    right_m = east_m * cosine - north_m * sine
    return east_m * sine + north_m * cosine, np.column_stack([right_m, up_m])


class Stretch(msgspec.Struct, frozen=True, kw_only=True):
    """Consecutive pulses of one leg. One that `closes` the leg may have none."""

    leg: Leg
    first: int  # the number of the first pulse
    along_m: np.ndarray  # [pulse]: never decreases within a leg
    step_m: np.ndarray  # [pulse]: the length of track flown in 1 / prf_hz
    offsets_m: np.ndarray | None = None  # [pulse, (right, up)] from the line; None is on it
    attitude_rad: np.ndarray | None = None  # [pulse, (roll, pitch, yaw)], where the nav has them
    course_rad: np.ndarray | None = None  # [pulse], smoothed, on a leg that may curve
    # Where pulses are unevenly spaced: [pulse] of times, and of the steps that each stands for.
    time_s: np.ndarray | None = None
    weights: np.ndarray | None = None
    doubtful: bool = False  # the positions bridge a fault, or many pulses are lost beside them
    closes: bool = False  # the leg ends here, so its last image need not wait for the next

    @property
    def stop(self) -> int:
        return self.first + len(self.along_m)

    @property
    def places_m(self) -> NDArray:
        """`[pulse, (east, north, up)]` of the antenna."""
        right_m, up_m = (
            np.zeros((2, len(self.along_m))) if self.offsets_m is None else self.offsets_m.T
        )
        return np.column_stack(
            [*self.leg.ground_m(self.along_m, right_m), self.leg.height_m + up_m]
        )

    def part(self, first: int, stop: int) -> "Stretch":
        """The part of this stretch whose pulses are numbered from `first` up to `stop`."""
        kept = slice(max(first - self.first, 0), max(stop - self.first, 0))
        return msgspec.structs.replace(
            self,
            first=self.first + kept.start,
            along_m=self.along_m[kept],
            step_m=self.step_m[kept],
            offsets_m=None if self.offsets_m is None else self.offsets_m[kept],
            attitude_rad=None if self.attitude_rad is None else self.attitude_rad[kept],
            course_rad=None if self.course_rad is None else self.course_rad[kept],
            time_s=None if self.time_s is None else self.time_s[kept],
            weights=None if self.weights is None else self.weights[kept],
            closes=self.closes and stop >= self.stop,
        )
