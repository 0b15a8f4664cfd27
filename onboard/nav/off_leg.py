"""Why pulses lie on no leg: the reasons, their counters, and what to tell the user."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from onboard.geometry.geodesy import wrapped_rad
from onboard.nav.curves import chords_m
from onboard.nav.legs import LegRules, facing
from onboard.nav.screening import TIME, YAW
from onboard.nav.track import Track

OFF_LINE = "pulses_off_line"
# By counter. A pulse has the first reason that applies.
REASONS = {
    "pulses_on_ground": "on the ground",
    "pulses_without_nav": "with no navigation at that time",
    "pulses_climbing": "going straight up or down",
    "pulses_turning_on_spot": "turning on the spot",
    "pulses_hovering": "hovering or standing still",
    "pulses_along_beam": "flying along the beam",
    OFF_LINE: "in turns, climbs or passes too short for the filter bank",
    "pulses_short_pass": "on passes too short to focus",
}
OFF_LINE_REMEDY = "Set image.azimuth_resolution_m, or replay a recording with --exact"
_REMEDIES = {
    "pulses_without_nav": "Check platform.nav_offset_s",
    "pulses_along_beam": "The antenna must look across the track: check the nav's yaw, and "
    "antenna.mount_deg",
    OFF_LINE: OFF_LINE_REMEDY,
}
_SPIN_RAD_S = np.radians(10)
_STILL_M = 1.0  # from the level of take-off, within which what stands still is on the ground


def reasons(
    track: Track, time_s: NDArray, grounded_s: Sequence[tuple[float, float]], rules: LegRules
) -> Counter[str]:
    """Count the pulses at these rising times, which are on no leg, by their reason."""
    poses, knots = track.poses(time_s, None), track.knots
    on_ground = np.zeros(len(time_s), bool)
    for start_s, end_s in grounded_s:
        on_ground |= (start_s <= time_s) & (time_s < end_s)
    tests = [on_ground, np.isnan(poses.position_m[:, 0])]
    if len(knots) > 1:
        low, high = np.searchsorted(knots[:, TIME], [time_s[0] - 2, time_s[-1] + 2])
        near = knots[max(low - 1, 0) : high + 1]
        is_slow = np.hypot(*poses.velocity_m_s.T[:2]) < rules.hover_m_s
        is_rising = abs(poses.velocity_m_s[:, 2]) > min(rules.hover_m_s, 1.0)
        on_ground |= rules.is_on_ground(poses.position_m)
        on_ground |= is_slow & ~is_rising & (abs(poses.position_m[:, 2]) < _STILL_M)
        before, after = (track.poses(time_s + s, None).attitude_rad[:, 2] for s in (-0.5, 0.5))
        rows = np.zeros((len(time_s), knots.shape[1]))
        rows[:, YAW] = poses.attitude_rad[:, 2]
        tests += [
            is_slow & is_rising,
            is_slow & (abs(wrapped_rad(after - before)) > _SPIN_RAD_S),
            is_slow,
            facing(rows, np.angle(chords_m(near, time_s)), rules) == 0,
            np.full(len(time_s), not rules.follows_curves),
        ]
    names = list(REASONS)
    found = np.select(tests, range(len(tests)), len(names) - 1)
    return +Counter(dict(zip(names, np.bincount(found).tolist(), strict=False)))


def no_leg_warning(counts: Counter[str], has_wrong_unit: bool = False) -> str:
    """Return the warning for a run that imaged nothing, from the counts of its reasons."""
    text = "no pulse lies on a leg, so nothing was imaged"
    if has_wrong_unit:
        return (
            f"{text}: the fixes are seconds apart and last far longer than the pulses, so check "
            "the unit of the navigation's times"
        )
    shares = [(name, count / counts.total()) for name, count in counts.most_common()]
    told = [(name, share) for name, share in shares if share >= 0.05]
    if not told:
        return text
    causes = ", ".join(f"{share:.0%} {REASONS[name]}" for name, share in told)
    remedies = [_REMEDIES[name] for name, _ in told if name in _REMEDIES]
    return ". ".join([f"{text}. Its pulses were sent {causes}", *remedies])
