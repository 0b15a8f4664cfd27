"""Warns where the nav, `platform.height_m` and the DEM disagree about where the ground is.

An error of height moves the map across the track and blurs it, and nothing in the picture shows so.
"""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.geometry.datums import ABOVE, MOST_GEOID_M, NO_GRID, geoid_height_m
from onboard.geometry.dem import Dem
from onboard.geometry.geodesy import Origin

_TOLERANCE_M = 12.0  # plain GPS's error in height, and a DEM's
_NEARBY_M = 15.0  # the same across the ground
_WIDE_POSTS = 256


class HeightWatch:
    """Compares the heights as the aircraft flies, and gives each kind of warning once."""

    def __init__(self, config: RadarConfig, dem: Dem | None) -> None:
        self._config, self._dem = config, dem
        self._last_m: NDArray | None = None
        self._was_under = False

    def warnings(self, origin: Origin | None, antenna_m: NDArray) -> list[str]:
        """Return any new warnings about the heights, with the antenna at (east, north, up)."""
        last_m = self._last_m
        if not self._dem or (last_m is not None and math.dist(last_m, antenna_m) < _NEARBY_M):
            return []
        self._last_m = antenna_m
        found = self._at_start(origin) if last_m is None else []
        if not self._was_under and (above_m := self._above_m(origin, antenna_m, _NEARBY_M)) < 0:
            self._was_under = True
            found.append(
                f"the nav puts the aircraft {-above_m:.0f} m under the ground of map.terrain, so "
                "the map is misplaced: check that both give metres on the same datum"
            )
        return found

    def _at_start(self, origin: Origin | None) -> list[str]:
        assert self._dem
        if origin and self._dem.zero_m(origin) is None:
            return [
                f"map.terrain is not used, since its heights are {ABOVE[self._dem.datum]}, the "
                f"nav's are {ABOVE[origin.datum]}, and {NO_GRID}"
            ]
        platform, doubts = self._config.platform, []
        if origin and origin.take_off_m:
            above_m = self._above_m(origin, np.array(origin.take_off_m), _NEARBY_M)
            doubts.append(("the nav puts the take-off point", above_m))
        if platform.height_m is not None and (origin or not platform.nav):
            # It is the height over the imaged ground, which may be any that is within range.
            above_m = self._above_m(origin, np.zeros(3), self._config.image.far_m)
            doubts.append(("platform.height_m puts the ground at least", above_m))
        return [
            f"{subject} {abs(above_m):.0f} m {'above' if above_m > 0 else 'below'} the ground of "
            f"map.terrain, which misplaces the map if the DEM's heights or the nav's are at fault"
            + self._cause(origin, above_m)
            for subject, above_m in doubts
            if above_m
        ][:1]

    def _above_m(self, origin: Origin | None, place_m: NDArray, radius_m: float) -> float:
        """How far a place is above or below all ground near it, or 0 if it may be on it."""
        assert self._dem
        east_m, north_m, up_m = place_m.tolist()
        bounds_m = east_m - radius_m, north_m - radius_m, east_m + radius_m, north_m + radius_m
        window = self._dem.relief(origin, bounds_m, _WIDE_POSTS)
        if not (window and window.is_whole):  # the ground that would agree may be missing
            return 0.0
        above_m = up_m - float(np.clip(up_m, *window.limits_m))
        return above_m if abs(above_m) > _TOLERANCE_M else 0.0

    def _cause(self, origin: Origin | None, above_m: float) -> str:
        """Says so if heights that are truly ellipsoidal, but not marked, would explain the gap."""
        assert self._dem
        if not (origin and self._dem.is_on_earth) or abs(above_m) > MOST_GEOID_M + _TOLERANCE_M:
            return ""
        if (geoid_m := geoid_height_m(origin)) is None:
            return f". One of them may be above the ellipsoid, but {NO_GRID}"
        if origin.datum == "geoid" and abs(above_m - geoid_m) < _TOLERANCE_M:
            mend = "If the nav's are above the ellipsoid, name its column alt_ellipsoid_m"
        elif self._dem.datum == "geoid" and abs(above_m + geoid_m) < _TOLERANCE_M:
            mend = "If the DEM's are above the ellipsoid, give it a 3-D system such as EPSG:4979"
        elif abs(abs(above_m) - abs(geoid_m)) < _TOLERANCE_M:
            mend = "Heights that are marked as ellipsoidal may be above sea level"
        else:
            return ""
        return f". That looks like the geoid's height here, {geoid_m:.0f} m. {mend}"
