"""The ground that the beam lights beside a straight line."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.geometry.ground import ground_range_m

Ground = Callable[[NDArray], NDArray]  # its height above home at some places

# Nearer to the vertical, a range cell covers over three times its own length of ground.
STEEPEST_RAD = math.radians(20)
_SIGHT_STEPS = 32


class Line(NamedTuple):
    """A straight part of the route, along which the radar images."""

    start_m: complex
    end_m: complex
    tail_first: bool = False


@dataclass(frozen=True)
class Swath:
    """A beam's reach in slant range, from `height_m` above home, over a field's relief."""

    ranges_m: tuple[float, float]
    height_m: float
    relief_m: tuple[float, float]  # the lowest and the highest ground, above home
    side: int  # +1 right of the nose, -1 left
    squint_rad: float
    beam_rad: float

    @property
    def depths_m(self) -> tuple[float, float]:
        """How far the highest and the lowest ground lie below the aircraft."""
        return self.height_m - self.relief_m[1], self.height_m - self.relief_m[0]

    @property
    def near_m(self) -> float:
        """The least ground range that is imaged, whatever the ground's height."""
        least_m, most_m = self.depths_m
        nearest_m = float(ground_range_m(self.ranges_m[0], least_m))
        return max(nearest_m, most_m * math.tan(STEEPEST_RAD))

    @property
    def far_m(self) -> float:
        return float(ground_range_m(self.ranges_m[1], self.depths_m[1]))

    @property
    def width_m(self) -> float:
        return self.far_m - self.near_m

    @property
    def middle_m(self) -> float:
        return (self.near_m + self.far_m) / 2

    @property
    def aperture_m(self) -> float:
        """The length of line that the far edge needs."""
        return float(np.ptp(self.leads_m(np.array(self.far_m))))

    def leads_m(self, out_m: NDArray) -> tuple[NDArray, NDArray]:
        """Return how far ahead ground at this ground range lies as it leaves and enters the beam.

        A squinted beam is a cone about the track, or a fan that is turned. This holds for both.
        """
        slant_m = np.hypot(out_m, self.depths_m[1])
        fan_m = (out_m - slant_m) * math.tan(self.squint_rad)
        least_m, most_m = (
            slant_m * math.tan(self.squint_rad + half * self.beam_rad) for half in (-0.5, 0.5)
        )
        return least_m + np.minimum(fan_m, 0), most_m + np.maximum(fan_m, 0)

    def lights(self, line: Line, places_m: NDArray, ground: Ground | None, whole: bool) -> NDArray:
        """Whether each place passes in range and in sight, through a `whole` aperture if asked."""
        start_m, end_m = line[1::-1] if line.tail_first else line[:2]
        length_m = abs(end_m - start_m)
        nose = (end_m - start_m) / length_m
        seen_m = (places_m - start_m) / nose
        out_m = -self.side * seen_m.imag
        least_m, most_m = self.leads_m(out_m) if whole else (0, 0)
        lit = (seen_m.real >= most_m) & (seen_m.real <= length_m + least_m)
        lit &= (out_m > 0) & (out_m < self.ranges_m[1])
        places_m, out_m, below_m = places_m[lit], out_m[lit], start_m + nose * seen_m.real[lit]
        depth_m = self.height_m - (ground(places_m) if ground else 0)
        slant_m = np.hypot(out_m, depth_m)
        good = (slant_m >= self.ranges_m[0]) & (slant_m <= self.ranges_m[1])
        good &= out_m >= depth_m * math.tan(STEEPEST_RAD)
        if ground:
            for share in np.arange(1, _SIGHT_STEPS) / _SIGHT_STEPS:
                ray_m = self.height_m - share * depth_m
                good &= ground(below_m + share * (places_m - below_m)) < ray_m
        lit[lit] = good
        return lit
