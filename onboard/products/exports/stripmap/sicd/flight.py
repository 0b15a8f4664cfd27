"""Puts a leg and the middle of its image on the round Earth, in Earth-centred coordinates."""

import numpy as np
from numpy.polynomial import Polynomial, polynomial
from numpy.typing import ArrayLike, NDArray
from sarkit import wgs84
from scipy.optimize import brentq

from onboard.coordinates.geodesy import to_geographic
from onboard.coordinates.leg import Origin
from onboard.products.exports.stripmap.sicd.chip import Chip

_DEGREE = 4  # follows a level line for hundreds of kilometres


class Flight:
    """Time counts from the leg's first pulse, at its mean speed."""

    def __init__(self, chip: Chip, origin: Origin) -> None:
        self._leg, self._origin = chip.grid.leg, origin
        leg, (row, column) = self._leg, chip.centre
        self.range_m = float(chip.range_m[row])  # of the centre, at closest approach
        along_m = chip.lines[column] * chip.grid.azimuth_step_m
        self.closest_s = along_m / leg.speed_m_s

        reach_m = len(chip.lines) * chip.steps_m[1] + 2 * self.range_m
        track_m = along_m + np.linspace(-reach_m, reach_m, 33)
        fits = (
            Polynomial.fit(track_m / leg.speed_m_s, axis_m, _DEGREE).convert().coef
            for axis_m in self._place_m(track_m, 0, leg.height_m).T
        )
        self.track = np.array([np.pad(fit, (0, _DEGREE + 1 - len(fit))) for fit in fits]).T
        antenna_m = polynomial.polyval(self.closest_s, self.track)
        velocity_m_s = polynomial.polyval(self.closest_s, polynomial.polyder(self.track))
        self.speed_m_s = float(np.linalg.norm(velocity_m_s))  # a little more than over the ground
        self.ahead = velocity_m_s / self.speed_m_s

        def sight_m(out_m: float) -> NDArray:
            toward_m = self._place_m(along_m, chip.grid.side * out_m, 0) - antenna_m
            return toward_m - self.ahead * (toward_m @ self.ahead)

        out_m = brentq(lambda m: np.linalg.norm(sight_m(m)) - self.range_m, 0, 2 * self.range_m)
        self.outward = sight_m(out_m) / self.range_m
        self.centre_m = antenna_m + sight_m(out_m)

    def _place_m(self, along_m: ArrayLike, right_m: float, up_m: float) -> NDArray:
        east_m, north_m = self._leg.ground_m(np.asarray(along_m), np.asarray(right_m))
        lat_deg, lon_deg = to_geographic(self._origin, east_m, north_m)
        height_m = np.full_like(lat_deg, self._origin.alt_m + up_m)
        return wgs84.geodetic_to_cartesian(np.stack([lat_deg, lon_deg, height_m], axis=-1))
