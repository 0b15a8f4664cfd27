"""From a dwell's echoes to points, by phase-comparison monopulse.

A cell's Doppler f puts its echo on the cone cos α = fλ / 2v about the velocity. The phase between
the antenna's upper and lower halves, which is the monopulse ratio of such an antenna, puts it on a
second cone. The two meet in one direction on the beam's side of the track.
"""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from onboard.modes.monopulse.clutter import lifts
from onboard.modes.monopulse.config import MonopulseConfig
from onboard.modes.monopulse.dwell import LOOKS, Detections
from onboard.modes.monopulse.offsets import SPACING, Offsets
from onboard.modes.monopulse.plan import ACCEPTED_BEAMS
from onboard.modes.monopulse.survey import wrapped
from onboard.sar.sampling import Sampling
from onboard.stream.points import as_points

ECHOES, OUTSIDE, MISMATCHED = "echoes", "echoes_outside_beam", "echoes_mismatched"  # counters

_MISMATCH_BEAMS = 0.4  # between the two azimuths, beyond which an echo is an alias
_SINE_STEP = 1e-6
_HEADROOM_CELLS = 2  # of range, that must be seen to be empty above a top
_SURELY_SEEN = 4.0  # times the least power that is detected, since echoes fade
_TIP_SPANS = 0.35  # RMS, by which a plain shaft's highest points miss its top
_THING_CELLS = 1.5  # of range or Doppler, by which the points of an upright thing scatter


def placed(
    config: MonopulseConfig,
    geometry: Sampling,
    found: Detections,
    offsets: Offsets,
    tally: Counter[str],
) -> NDArray:
    """The points of a dwell: its echoes that lie within the beam. The others are tallied.

    With four channels, an echo whose monopulse azimuth disagrees with its Doppler is an alias, or
    moves, and is dropped.
    """
    channels, beam, pose = config.monopulse.channels, config.beam_rad, offsets.corrected(found.pose)
    found, axes = found.weighted(offsets.weights(channels)), pose.axes()
    range_m, velocity_m_s = found.range_m, pose.velocity_m_s
    closing_m_s = wrapped(found.closing_m_s, velocity_m_s @ axes[0], config.blind_m_s)
    per_rad = config.sine_per_rad / (1 + offsets.values[SPACING])
    rise, rise_error = per_rad * _upper_lead_rad(found)
    direction, raised = _directions(velocity_m_s, axes, closing_m_s, [rise, rise + _SINE_STEP])
    across = direction @ axes[1]

    is_sound, aside = np.isfinite(across), across
    if channels == 4:
        aside = per_rad * np.angle(found.leads()[1])
        is_sound = abs(aside - across) < _MISMATCH_BEAMS * beam
    edge = ACCEPTED_BEAMS * beam
    kept = is_sound & (np.maximum(abs(across), abs(rise)) < edge)
    mismatched = int((~is_sound & (np.maximum(abs(aside), abs(rise)) < edge)).sum())
    outside = len(kept) - int(kept.sum()) - mismatched
    tally.update({ECHOES: len(kept), MISMATCHED: mismatched, OUTSIDE: outside})
    if not kept.any():
        return as_points(np.empty((0, 3)), *np.empty((3, 0)))

    place_m = pose.position_m + range_m[:, None] * direction
    power = (abs(found.samples) ** 2).sum(axis=1) / _gain(across, rise, beam)
    bin_m = range_m.max() * config.blind_m_s / config.monopulse.dwell_pulses
    bin_m /= np.linalg.norm(velocity_m_s) * abs(off_track_sine(velocity_m_s, axes))
    cell_m, swath = config.radar.range_cell_m, geometry.swath
    seen = kept | (is_sound & (rise > -edge))  # a rejected echo too shows that a thing goes on
    things = _Things(place_m, seen, _THING_CELLS * max(bin_m, cell_m))

    # A top has been seen if more of the thing, just above it, would have been seen too. Level with
    # the antenna, a whole mast is at one range, and that never holds.
    room_m, sine = _HEADROOM_CELLS * cell_m, abs(direction[:, 2])
    step = np.sqrt(sine**2 + 2 * room_m / range_m) - sine
    to_end_m = np.where(direction[:, 2] < 0, range_m - swath.near_m, swath.far_m - range_m)
    has_room = kept & (rise + step < edge) & (to_end_m > room_m)
    would_show = things.mean(power) * _gain(across, rise + step, beam) > _SURELY_SEEN * found.floor
    at_least = ~(has_room & would_show)[things.top]

    # A cell spans metres of an upright thing, whose top may lie anywhere in it.
    span_m, below_m = range_m * step / _HEADROOM_CELLS, place_m[things.top, 2] - place_m[:, 2]
    is_tip = (below_m < span_m) & (things.mean(below_m) > span_m)
    shared_m = np.hypot(range_m * offsets.elevation_error_rad(config), is_tip * _TIP_SPANS * span_m)

    # This comes last because a lifted point is noisy, and must not pass for its thing's top.
    climb = (raised - direction)[:, 2] / _SINE_STEP
    m_per_rad = range_m * climb * per_rad
    lift = lifts(config, found, np.flatnonzero(kept), place_m[:, 2], m_per_rad)
    mixed = lift.cells
    unmixed = [rise[mixed] + per_rad * lift.lead_rad]
    (lifted,) = _directions(velocity_m_s, axes, closing_m_s[mixed], unmixed)
    place_m[mixed] = pose.position_m + range_m[mixed, None] * lifted
    rise_error[mixed] *= lift.stretch
    shared_m[mixed] = np.hypot(shared_m[mixed], m_per_rad[mixed] * lift.error_rad)
    error_m = np.hypot(range_m * climb * rise_error, shared_m)
    columns = place_m, np.sqrt(power / channels), range_m, error_m, at_least, shared_m
    return as_points(*(column[kept] for column in columns))


def _gain(across: NDArray, rise: NDArray, beam_rad: float) -> NDArray:
    """The beam's power, out and back."""
    return np.exp(-8 * math.log(2) * np.minimum((across**2 + rise**2) / beam_rad**2, 9))


class _Things:
    """For each point that is `seen`, the thing it belongs to: all in three by three map squares."""

    def __init__(self, place_m: NDArray, seen: NDArray, side_m: float) -> None:
        self._points = order = np.flatnonzero(seen)[np.argsort(place_m[seen, 2])]
        east, north = np.floor(place_m[order, :2] / side_m).astype(np.int64).T
        rows = np.ptp(north) + 3
        squares, self._square = np.unique((east - east.min()) * rows + north, return_inverse=True)
        wanted = np.add.outer([-rows, 0, rows], [-1, 0, 1]).reshape(-1, 1) + squares
        near = np.minimum(np.searchsorted(squares, wanted), len(squares) - 1)
        self._near = np.where(squares[near] == wanted, near, len(squares))  # that one is empty
        highest = np.zeros(len(squares) + 1, int)
        np.maximum.at(highest, self._square, np.arange(len(order)))
        self.top = np.arange(len(place_m))  # the number of the thing's highest point
        self.top[order] = order[highest[self._near].max(axis=0)][self._square]

    def mean(self, values: NDArray) -> NDArray:
        """The mean of the values over each point's thing, and 0 for a point that is not seen."""
        total, count = (
            np.bincount(self._square, it, self._near.shape[1] + 1)[self._near].sum(axis=0)
            for it in (values[self._points], None)
        )
        means = np.zeros(len(values))
        means[self._points] = (total / count)[self._square]
        return means


def _upper_lead_rad(found: Detections) -> NDArray:
    """The phase by which the upper half leads, and its error, from a cell and its neighbours.

    In one cell, echoes from two heights may cancel and point far beyond both. Over several they
    point between, and the halves' coherence tells how well.
    """
    product = found.products.sum(axis=1).astype(complex)
    unshared = found.powers.sum(axis=1) / 2 - abs(product)
    disturbance = np.maximum(unshared / found.products.shape[1], 9 * found.noise.mean())
    return np.array([np.angle(product), np.sqrt(disturbance / (LOOKS * abs(product)))])


def off_track_sine(velocity_m_s: NDArray, axes: NDArray) -> float:
    """The sine of the boresight's angle from the plane of the velocity and the antenna's up."""
    out_m_s, right_m_s, _ = axes @ velocity_m_s
    return float(-right_m_s / max(math.hypot(out_m_s, right_m_s), 1e-12))


def _directions(
    velocity_m_s: NDArray, axes: NDArray, closing_m_s: NDArray, rises: list[NDArray]
) -> NDArray:
    """Unit vectors with this closing speed and each of these parts along the antenna's up.

    They are on the beam's side of the track, and NaN where there is none.
    """
    out_m_s, right_m_s, up_m_s = axes @ velocity_m_s
    flat_m_s, rise = math.hypot(out_m_s, right_m_s), np.array(rises)
    along = (closing_m_s - up_m_s * rise) / flat_m_s
    left = 1 - along**2 - rise**2
    away = -np.sign(right_m_s) * np.sqrt(np.where(left > 0, left, np.nan))
    on_face = (along + 1j * away) * complex(out_m_s, right_m_s) / flat_m_s
    return np.stack([on_face.real, on_face.imag, rise], axis=-1) @ axes
