"""The straight line that a strip is focused along, and the pulses' places beside it."""

import msgspec
import numpy as np
from numpy.typing import NDArray


class Leg(msgspec.Struct, frozen=True, kw_only=True):
    """A level line over the ground. Distance along it counts from the leg's first pulse."""

    number: int = 0
    east_m: float = 0.0
    north_m: float = 0.0
    height_m: float
    heading_rad: float = 0.0  # clockwise from north
    speed_m_s: float

    def ground_m(self, along_m: NDArray, right_m: NDArray) -> tuple[NDArray, NDArray]:
        """East and north of ground that lies `right_m` to the right of the line."""
        sine, cosine = np.sin(self.heading_rad), np.cos(self.heading_rad)
        return (
            self.east_m + along_m * sine + right_m * cosine,
            self.north_m + along_m * cosine - right_m * sine,
        )


class Stretch(msgspec.Struct, frozen=True, kw_only=True):
    """Consecutive pulses of one leg."""

    leg: Leg
    first: int  # the number of the first pulse
    along_m: np.ndarray  # [pulse]
    step_m: np.ndarray  # [pulse]: the length of track that each pulse stands for

    @property
    def stop(self) -> int:
        return self.first + len(self.along_m)
