"""Cuts any track into legs, for the kinds of focusing that follow the antenna wherever it goes.

Such a leg's line is only the axis of its strip. So a leg may bend and climb, and ends only where
its course has left the line too far. Every pulse is kept that was flown across the beam.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.geometry.geodesy import wrapped_rad
from onboard.geometry.leg import CORRIDOR_M, Leg, leg_coordinates
from onboard.nav.legs import (
    LEAST_LEG_M,
    LegRules,
    as_flown,
    facing,
    fitted_line,
    longest_count,
    runs_of,
)
from onboard.nav.screening import POSITION, TIME
from onboard.nav.smoothing import VELOCITY

CHORD_S = 1.5  # either side of a time, over which a live course is taken

_MARKS = 8  # in the shortest leg
_STEEPEST = 3.0  # metres up or down for each metre forward
_CREEP = 0.1  # of a run's usual speed: slower than this at either end, it has not set off
_CURVED_RAD, _SWERVE_RAD = np.radians([15, 25])  # of turn in all, or off the line anywhere
_ASKEW_RAD = math.radians(12)


class Course(NamedTuple):
    """The smoothed direction of travel, clockwise from north and unwrapped, at rising times."""

    time_s: np.ndarray
    rad: np.ndarray


def find_curved_legs(
    knots: NDArray, rules: LegRules, is_whole: bool, from_s: float
) -> Iterator[tuple[Leg, float, float, Course | None]]:
    """Yield each leg's line, its first and last time, and its course unless it is straight.

    The knots have no break, and `is_whole` if they are all of the track. Those before `from_s` only
    show that the aircraft is under way.
    """
    extent_m = float(np.linalg.norm(np.ptp(knots[:, POSITION][:, :2], axis=0)))
    least_m = min(rules.least_m(knots, is_whole), rules.under_way_m)
    least_m = max(least_m, rules.shortest_m)
    if extent_m < least_m:
        return
    spacing_m = min(least_m, extent_m / 4) / _MARKS
    indices = _marks(knots, spacing_m)
    marks = knots[indices]
    steps_m = np.diff(marks[:, POSITION], axis=0)
    level_m = steps_m[:, 1] + 1j * steps_m[:, 0]
    heading_rad = np.angle(_smoothed(level_m, _MARKS // 2))
    sides = facing(marks[1:], heading_rad, rules)
    sides[abs(steps_m[:, 2]) > _STEEPEST * np.maximum(abs(level_m), spacing_m)] = 0
    sides[rules.is_on_ground(marks[1:, POSITION])] = 0
    # Going back the way that it came, it has no course at the turning point.
    backs = np.append(False, (level_m[1:] * level_m[:-1].conj()).real < 0)
    for start, stop in runs_of(sides * (1 + np.cumsum(backs))):
        run = marks[start : stop + 1].copy()
        if np.linalg.norm(np.ptp(run[:, POSITION][:, :2], axis=0)) < least_m:
            continue
        smoothing_m = min(LEAST_LEG_M, extent_m / 2) if is_whole else LEAST_LEG_M
        course_rad = _course_rad(level_m[start:stop], round(smoothing_m / spacing_m / 2))
        run[[0, -1], TIME] = _moving_s(knots[indices[start] : indices[stop] + 1], run)
        first = max(int(np.searchsorted(run[:, TIME], from_s, "right")) - 1, 0)
        if len(run) - first > 1:
            yield from _legs_of(run[first:], course_rad[first:], rules)


def _marks(knots: NDArray, spacing_m: float) -> list[int]:
    """Pick knots that lie `spacing_m` apart over the ground, so that a hover leaves few."""
    places_m = (knots[:, POSITION][:, :2] @ (1j, 1)).tolist()
    marks = [0]
    for index, place_m in enumerate(places_m):
        if abs(place_m - places_m[marks[-1]]) >= spacing_m:
            marks.append(index)
    return [*marks[: max(len(marks) - 1, 1)], len(knots) - 1]


def _smoothed(values: NDArray, reach: int) -> NDArray:
    """Return the sum of each value and of those within `reach` of it."""
    return np.convolve(values, np.ones(2 * reach + 1))[reach : reach + len(values)]


def _course_rad(steps_m: NDArray, reach: int) -> NDArray:
    """Return the course at both ends of each step, which is given as north + i east.

    Near its ends the run is taken to go on turning as it did, so that an arc keeps its tangent.
    """
    course_rad = np.unwrap(np.angle(steps_m))
    if (reach := min(reach, (len(steps_m) - 1) // 2)) > 0:
        weights = np.convolve(abs(steps_m), np.ones(2 * reach + 1), "valid")
        inner = np.convolve(course_rad * abs(steps_m), np.ones(2 * reach + 1), "valid") / weights
        course_rad = np.pad(inner, reach, "reflect", reflect_type="odd")
    padded = np.pad(course_rad, 1, "edge")
    return (padded[1:] + padded[:-1]) / 2


def _moving_s(knots: NDArray, marks: NDArray) -> tuple[float, float]:
    """Return when a run sets off and stops, which lie within its first and last step."""
    usual_m_s = np.median(np.hypot(*marks[:, VELOCITY].T[:2]))
    time_s = knots[:, TIME]
    still_s = time_s[np.hypot(*knots[:, VELOCITY].T[:2]) < _CREEP * usual_m_s]
    middle_s = (time_s[0] + time_s[-1]) / 2
    early_s, late_s = marks[[1, -2], TIME] if len(marks) > 2 else (middle_s, middle_s)
    return (
        still_s[still_s < early_s].max(initial=time_s[0]),
        still_s[still_s > late_s].min(initial=time_s[-1]),
    )


def _legs_of(
    marks: NDArray, course_rad: NDArray, rules: LegRules
) -> Iterator[tuple[Leg, float, float, Course | None]]:
    """Cut a run into as few legs as will do. Each begins at the mark where the last ended."""

    def bends_rad(line: Leg, part: slice) -> tuple[float, float]:
        """How far the course turns in all, by its trend, and the most that it is off the line."""
        turn_rad = np.polyfit(np.linspace(0, 1, len(marks[part])), course_rad[part], 1)[0]
        # An end may be a corner that it shares, where the course is halfway to the next leg's.
        swings_rad = abs(wrapped_rad(course_rad[part][1:-1] - line.heading_rad))
        return abs(turn_rad), swings_rad.max(initial=0.0)

    def fits(first: int, last: int) -> bool:
        line = fitted_line(marks[part := slice(first, last + 1)])
        turn_rad, swing_rad = bends_rad(line, part)
        off_m = np.hypot(*leg_coordinates(line, marks[part, POSITION])[1].T).max()
        most = rules.bends
        return turn_rad <= most.turn_rad and swing_rad <= most.swing_rad and off_m <= most.off_m

    edges, end = [0], len(marks) - 1
    while (first := edges[-1]) < end:
        count = longest_count(end + 1 - first, lambda count: not fits(first, first + count - 1))
        edges.append(end if fits(first, end) else first + count - 1)
    # A stub at the end would have a short aperture, so the last two legs share their track.
    if len(edges) > 2:
        middle = (edges[-3] + end) // 2
        if edges[-2] > middle and fits(edges[-3], middle) and fits(middle, end):
            edges[-2] = middle
    for first, last in pairwise(edges):
        line = fitted_line(marks[part := slice(first, last + 1)])
        turn_rad, swing_rad = bends_rad(line, part)
        is_curved = turn_rad > _CURVED_RAD or swing_rad > _SWERVE_RAD or len(edges) > 2
        course = Course(marks[part, TIME], course_rad[part]) if is_curved else None
        start_s, end_s = marks[[first, last], TIME].tolist()
        yield as_flown(line, marks[part]), start_s, end_s, course


def chords_m(knots: NDArray, time_s: NDArray) -> NDArray:
    """Return the ground covered within `CHORD_S` of each time, as north + i east."""
    places_m = knots[:, POSITION][:, :2] @ (1j, 1)
    before_m, after_m = (
        np.interp(time_s + lead_s, knots[:, TIME], places_m) for lead_s in (-CHORD_S, CHORD_S)
    )
    return after_m - before_m


def turns_off(leg: Leg, knots: NDArray, ahead: NDArray, rules: LegRules) -> NDArray:
    """Say for each of the knots `ahead` whether the track has turned off a live leg.

    A line that was chosen in a turn lies askew to the straight flight after it, and is left too.
    """
    chord_m = chords_m(knots, ahead[:, TIME])
    off_rad = wrapped_rad(np.angle(chord_m) - leg.heading_rad)
    along_m, offsets_m = leg_coordinates(leg, ahead[:, POSITION])
    bearing_rad = np.arctan2(offsets_m[:, 0], along_m)
    is_askew = (abs(bearing_rad) > _ASKEW_RAD) & (abs(offsets_m[:, 0]) > CORRIDOR_M)
    is_askew &= abs(off_rad - bearing_rad) < _ASKEW_RAD / 2
    is_moving = abs(chord_m) > CHORD_S * leg.speed_m_s / 2
    has_turned = is_moving & (is_askew | (abs(off_rad) > rules.bends.swing_rad))
    return has_turned | rules.is_on_ground(ahead[:, POSITION])
