"""Two focused images of the same ground, and where they were taken from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.landing import LandingConfig
from onboard.coordinates.leg import Leg
from onboard.imaging.landing.view import View, baseline_m


@dataclass(frozen=True)
class Pair:
    """Each channel is straightened to the leg from its own phase centre, and has no taper."""

    images: NDArray  # [channel, line, range]
    leg: Leg
    first_line: int
    line_step_m: float
    first_range_m: float
    range_step_m: float
    poses: NDArray | None = None  # [line, (right_m, up_m, roll_rad)]; None is level, on the leg
    sound: NDArray | None = None  # [line]: whether its whole aperture was flown with good nav

    def view(self, config: LandingConfig, range_m: NDArray, lines: slice = slice(None)) -> View:
        poses = np.zeros((1, 3)) if self.poses is None else self.poses[lines]
        right_m, up_m, roll_rad = poses.T[..., None]
        return View(
            wavelength_m=config.radar.wavelength_m,
            height_m=self.leg.height_m,
            range_m=range_m,
            antenna_m=config.radar.side * right_m + 1j * (self.leg.height_m + up_m),
            baseline_m=baseline_m(config, roll_rad),
        )
