"""Finds the legs of a track: the parts that are straight and level enough to focus along.

The search is greedy. From each start it takes the longest run of knots that stays within a corridor
around its own least-squares line, and trims the turns off both ends.
"""

import cmath
import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.geometry.leg import CORRIDOR_M, Bends, Leg, leg_coordinates
from onboard.geometry.pointing import follows_attitude, with_pitch_and_swing
from onboard.nav.screening import ATTITUDE, POSITION, TIME, YAW
from onboard.nav.smoothing import VELOCITY

LEAST_LEG_M = 24.0  # unless the whole track is shorter, as on a rail
MAX_RETREAT_M = 2.0  # back along a leg, before it ends
_PLANNED_SHARE = 0.9  # of the corridor; the rest is for the path between knots
_SPACING_M = 0.5  # of the knots that the search uses
_ALIGNED_RAD, _ASTRAY_RAD = np.radians([8, 45])
_SIDEWAYS_RAD = math.radians(65)  # of the course from square to the beam
_SHORTEST_WAVELENGTHS = 10
_TAXI_M, _ALOFT_M = 1.0, 10.0  # what flies above the second is on the ground below the first

_SPEED_RATIO = 2.0  # times the stated speed, either way: more than wind usually explains


@dataclass(frozen=True)
class LegRules:
    """What a part of the track must meet to be a leg."""

    follows_curves: bool  # else the antenna must stay within CORRIDOR_M of a straight line
    bends: Bends  # the limits of a leg that curves
    shortest_m: float  # of any aperture worth focusing
    speed_m_s: float  # as planned, or 0: it tells a hover's drift from a rail's travel
    under_way_m: float  # of travel, which a hover's drift does not reach
    mount_rad: float | None  # from the nose to square to the beam, if it turns with the airframe
    flies: bool  # high enough that the level of take-off is the ground

    @classmethod
    def of(cls, config: RadarConfig, bends: Bends | None) -> "LegRules":
        radar, speed_m_s = config.radar, config.platform.speed_m_s or 0.0
        mount_rad = -radar.side * math.radians(config.antenna.mount_deg)
        return cls(
            follows_curves=bends is not None,
            bends=bends or Bends(),
            shortest_m=_SHORTEST_WAVELENGTHS * radar.wavelength_m,
            speed_m_s=speed_m_s,
            under_way_m=min(config.image.far_m / 10, 2 * speed_m_s or CORRIDOR_M),
            mount_rad=mount_rad if follows_attitude(config) else None,
            flies=(config.platform.height_m or 0.0) > _ALOFT_M and not config.map.terrain,
        )

    @property
    def corridor_m(self) -> float:
        """How far the antenna may stray from a leg's line."""
        return math.inf if self.follows_curves else CORRIDOR_M

    @property
    def hover_m_s(self) -> float:
        """The ground speed below which the aircraft is not going anywhere."""
        return self.speed_m_s / 4 or self.under_way_m / 10

    def least_m(self, knots: NDArray, is_whole: bool) -> float:
        """The length of the shortest leg. Where these knots are all there is, it is less."""
        extent_m = float(np.linalg.norm(np.ptp(knots[:, POSITION], axis=0)))
        planned_m = self.speed_m_s * float(np.ptp(knots[:, TIME]))
        least_m = min(LEAST_LEG_M, max(extent_m / 2, planned_m / 10)) if is_whole else LEAST_LEG_M
        return max(least_m, self.shortest_m)

    def is_on_ground(self, position_m: NDArray) -> NDArray:
        return self.flies & (abs(position_m[:, 2]) < _TAXI_M)


def facing(
    knots: NDArray, course_rad: float | NDArray, rules: LegRules, slack_rad: float = 0.0
) -> NDArray:
    """Return 1 for each knot that is flown nose first, -1 for tail first, 0 for along the beam."""
    if rules.mount_rad is None:
        return np.ones(len(knots), int)
    ahead = np.nan_to_num(np.cos(knots[:, YAW] + rules.mount_rad - course_rad), nan=1.0)
    return np.sign(ahead).astype(int) * (abs(ahead) > math.cos(_SIDEWAYS_RAD + slack_rad))


def runs_of(labels: NDArray) -> list[tuple[int, int]]:
    """Return the start and stop of each run of equal labels, other than 0."""
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]
    return [(start, stop) for start, stop in pairwise(edges) if start < stop and labels[start]]


def strays(leg: Leg, position_m: NDArray, corridor_m: float, reached_m: float = -np.inf) -> NDArray:
    """Say for each position whether it has left the leg: sideways, up, down or backward.

    `reached_m` is the farthest along the leg that the track had come before these.
    """
    along_m, offsets_m = leg_coordinates(leg, position_m)
    retreat_m = np.maximum(np.maximum.accumulate(along_m), reached_m) - along_m
    return (np.hypot(*offsets_m.T) > corridor_m) | (retreat_m > MAX_RETREAT_M)


def find_legs(
    knots: NDArray, rules: LegRules, begins: bool, ends: bool
) -> Iterator[tuple[Leg, float, float]]:
    """Yield each leg's line with its first and last time, along knots that have no break.

    `begins` and `ends` say whether the track itself starts or stops with these knots.
    """
    extent_m = float(np.linalg.norm(np.ptp(knots[:, POSITION], axis=0)))
    least_m = rules.least_m(knots, begins and ends)
    if extent_m < least_m:
        return
    knots = _spaced(knots, min(_SPACING_M, extent_m / 50))
    start = 0
    while start < len(knots) - 1:
        stop = start + _longest_fit(knots[start:], _PLANNED_SHARE * rules.corridor_m)
        if math.dist(knots[start, POSITION], knots[stop - 1, POSITION]) < least_m / 2:
            start += max((stop - start) // 2, 1)
            continue
        is_first, is_last = begins and start == 0, ends and stop == len(knots)
        aligned = np.flatnonzero(_aligned(knots[start:stop], is_first, is_last))
        if not len(aligned) or aligned[0]:
            # Without the turn that led into it, the line may reach further.
            start += int(aligned[0]) if len(aligned) else (stop - start) // 2
            continue
        part = knots[start : start + max(aligned[-1] + 1, 2)]
        line = fitted_line(part)
        if strays(line, part[:, POSITION], rules.corridor_m).any():
            line = fitted_line(knots[start:stop])
        if _is_leg(line, part, least_m):
            for low, high in runs_of(facing(part, line.heading_rad, rules)):
                kept = part[low:high]
                if math.dist(kept[0, POSITION], kept[-1, POSITION]) >= least_m:
                    yield as_flown(line, kept), float(kept[0, TIME]), float(kept[-1, TIME])
            start += len(part)
        else:
            start += max(len(part) // 4, 1)


def _spaced(knots: NDArray, spacing_m: float) -> NDArray:
    """Thin the knots evenly along the path, so a hover weighs no more than the ground it covers."""
    steps_m = np.linalg.norm(np.diff(knots[:, POSITION], axis=0), axis=1)
    marks = np.cumulative_sum(steps_m, include_initial=True) // spacing_m
    kept = np.diff(marks, prepend=-1) > 0
    kept[-1] = True
    return knots[kept]


def fitted_line(knots: NDArray) -> Leg:
    """Return the level line nearest to the knots, by total least squares."""
    east_m, north_m, up_m = knots[:, POSITION].mean(axis=0).tolist()
    level_m = knots[:, POSITION][:, :2] @ (1j, 1) - complex(
        north_m, east_m
    )  # its angle is a heading
    forward = cmath.sqrt(level_m @ level_m)
    if ((level_m[-1] - level_m[0]) * forward.conjugate()).real < 0:
        forward = -forward
    heading_rad = cmath.phase(forward)
    return Leg(east_m=east_m, north_m=north_m, height_m=up_m, heading_rad=heading_rad, speed_m_s=0)


def as_flown(line: Leg, knots: NDArray) -> Leg:
    """Return the line with the median ground speed and the mean crab angle of its knots."""
    speed_m_s = float(np.median(np.hypot(*knots[:, VELOCITY].T[:2])))
    crab_rad = cmath.phase(np.nansum(np.exp(1j * (knots[:, YAW] - line.heading_rad))))
    line = replace(line, speed_m_s=max(speed_m_s, 1e-3), crab_rad=crab_rad)
    return with_pitch_and_swing(line, knots[:, ATTITUDE])


def _longest_fit(knots: NDArray, corridor_m: float) -> int:
    """Return how many of the first knots stay in the corridor of one line: two at least."""

    def too_many(count: int) -> bool:
        return bool(strays(fitted_line(knots[:count]), knots[:count, POSITION], corridor_m).any())

    return longest_count(len(knots), too_many)


def longest_count(most: int, too_many: Callable[[int], bool]) -> int:
    """Return the greatest count of knots, from two to `most`, that is not too many for one leg."""
    # A line through a few swings may be askew where one through all of them fits.
    counts = [min(2**power, most) for power in range(1, most.bit_length() + 1)]
    good, failures = 2, 0
    for count in counts:
        good, failures = (good, failures + 1) if too_many(count) else (count, 0)
        if failures > 2:
            break
    return good + bisect_left(range(good + 1, min(2 * good, most) + 1), True, key=too_many)


def _aligned(knots: NDArray, is_first: bool, is_last: bool) -> NDArray:
    """Say for each knot whether its course is as near to the line's as those in the middle are."""
    line = fitted_line(knots)
    forward_m_s = knots[:, VELOCITY] @ (np.sin(line.heading_rad), np.cos(line.heading_rad), 0)
    speed_m_s = np.linalg.norm(knots[:, VELOCITY], axis=1)
    off_rad = np.arccos(np.clip(forward_m_s / (speed_m_s + 1e-12), -1, 1))
    half, quarter = len(knots) // 2, len(knots) // 4
    usual_rad = np.percentile(off_rad[quarter : len(knots) - quarter], 90)
    limit_rad = np.full(len(knots), np.clip(usual_rad, _ALIGNED_RAD, _ASTRAY_RAD))
    # Where the track itself starts or ends, a swing is not the beginning of a turn.
    if is_first:
        limit_rad[:half] = _ASTRAY_RAD
    if is_last:
        limit_rad[half:] = _ASTRAY_RAD
    aligned = off_rad <= limit_rad
    aligned[0] |= is_first and aligned[1]  # it may be standing still, with no course
    aligned[-1] |= is_last and aligned[-2]
    return aligned


def _is_leg(line: Leg, knots: NDArray, least_m: float) -> bool:
    along_m, offsets_m = leg_coordinates(line, knots[:, POSITION])
    width_m = np.hypot(*offsets_m.T).max()
    return bool(along_m[-1] - along_m[0] >= max(least_m, 10 * width_m))


def top_speed_m_s(config: RadarConfig) -> float:
    """Return the ground speed at which the beam's Doppler bandwidth equals the PRF."""
    radar = config.radar
    half_rad, squint_rad = math.radians(config.beam_deg) / 2, math.radians(radar.stated_squint_deg)
    return radar.prf_hz * radar.wavelength_m / (4 * math.cos(squint_rad) * math.sin(half_rad))


def has_stated_speed(config: RadarConfig, leg: Leg) -> bool:
    """Say whether the config states a speed, and the leg is flown at about that."""
    stated_m_s = config.platform.speed_m_s
    return bool(stated_m_s and 1 / _SPEED_RATIO <= leg.speed_m_s / stated_m_s <= _SPEED_RATIO)


def speed_warning(config: RadarConfig, leg: Leg, has_sound_units: bool) -> str | None:
    """Return a warning if a leg is flown far from the stated speed, or too fast for the PRF.

    Above that limit the beam's Doppler bandwidth exceeds the PRF, and azimuth ambiguities appear.
    Where the nav is known to have sound units, a slow leg is only slow, as in a turn.
    """
    radar, stated_m_s = config.radar, config.platform.speed_m_s
    most_m_s = top_speed_m_s(config)
    causes, remedy = [], ""
    if stated_m_s and not (has_sound_units or has_stated_speed(config, leg)):
        causes.append(f"far from platform.speed_m_s = {stated_m_s:g}")
    if leg.speed_m_s > most_m_s:
        causes.append(
            f"too fast for radar.prf_hz = {radar.prf_hz:g} and the beam, which allow "
            f"{most_m_s:.3g} m/s, so expect ghosts or no image"
        )
        remedy = ". If they are, fly slower or lower radar.processed_beam_deg"
    if not causes:
        return None
    advice = f"Check that the nav's times are in seconds and its places in metres{remedy}"
    if has_sound_units:
        advice = "Fly slower, or lower radar.processed_beam_deg"
    return (
        f"by the navigation, leg {leg.number} is flown at {leg.speed_m_s:.4g} m/s. That is "
        f"{' and '.join(causes)}. {advice}"
    )
