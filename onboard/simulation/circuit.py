"""A whole survey flight: take-off, hover, legs around a square, and a stop."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.simulation import cruise
from onboard.simulation.beam import aperture_m
from onboard.simulation.scene import ground_swath_m
from onboard.simulation.track import Curve

_CLIMB_M_S = 6.0
_ACCELERATION_M_S2 = 3.0  # on average, ahead and in turns
_HOVER_S = 3.0
_STEP_S = 0.05
_MOST_STEPS = 200_000


def circuit(config: Config) -> Curve:
    """Each turn is toward the look side, so the legs see the same ground from different sides.

    The first leg is the straight track: north from over east = north = 0.
    """
    speed_m_s, height_m = cruise.speed_m_s(config), cruise.height_m(config)
    climb_s = max(height_m / _CLIMB_M_S, 1.0)
    run_up_s = max(speed_m_s / _ACCELERATION_M_S2, 1.0)
    turn_s = run_up_s * math.pi / 2
    # Opposite legs share a swath, unless the turns are too wide to leave room for an image.
    side_m = sum(ground_swath_m(config)) - 2 * speed_m_s * run_up_s
    leg_s = max(side_m, 2 * aperture_m(config, config.image.far_m)) / speed_m_s
    first_leg_s = climb_s + _HOVER_S + run_up_s
    leg_ends_s = first_leg_s + leg_s + (turn_s + leg_s) * np.arange(config.simulation.survey_legs)

    end_s = leg_ends_s[-1] + run_up_s + _HOVER_S
    time_s, step_s = np.linspace(0, end_s, min(round(end_s / _STEP_S), _MOST_STEPS), retstep=True)
    pace = _eased(time_s, first_leg_s, run_up_s) - _eased(time_s, end_s - _HOVER_S, run_up_s)
    turns = sum((_eased(time_s, at_s + turn_s, turn_s) for at_s in leg_ends_s[:-1]), 0 * time_s)
    heading_rad = config.radar.side * turns * math.pi / 2

    steps_m = speed_m_s * step_s * pace * np.array([np.sin(heading_rad), np.cos(heading_rad)])
    east_m, north_m = np.cumsum(steps_m, axis=1) - steps_m / 2
    north_m -= np.interp(first_leg_s, time_s, north_m)
    up_m = height_m * _eased(time_s, climb_s, climb_s)
    return Curve(time_s, np.column_stack([east_m, north_m, up_m]), heading_rad)


def _eased(time_s: NDArray, end_s: float, length_s: float) -> NDArray:
    """From 0 to 1 without a jolt, over the `length_s` before `end_s`."""
    share = np.clip((time_s - end_s) / length_s + 1, 0, 1)
    return share * share * (3 - 2 * share)
