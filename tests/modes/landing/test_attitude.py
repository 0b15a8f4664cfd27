"""Ground lies in its true place under crab and pitch, or is unknown with the reason."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from onboard.modes.landing import design
from onboard.modes.landing.focus import BEAM_IN_DOUBT, BEAM_SWUNG, UNSETTLED
from onboard.modes.landing.ground import CLEAR, Reason
from onboard.modes.registry import mode_of
from onboard.pipeline.supervision.memory import memory_plan
from tests.modes.landing.survey import STEP_M, Scene, batches, config, joined, sections

SWATH = {"near_m": 88, "far_m": 135}


def waves(outward_m, along_m):
    """Gentle ground, whose heights are wrong by centimetres if it is misplaced by a metre."""
    return 0.15 * np.sin(along_m / 2.5) + 0.03 * (outward_m - 70)


def gusts(along_m):
    return -6 + np.sin(along_m / 12), 9 + 1.5 * np.sin(along_m / 9)


def sway(along_m):
    return (
        0.5 * np.sin(along_m / 15),
        0.2 * np.sin(along_m / 11),
        np.radians(2) * np.sin(along_m / 8),
    )


GUSTY = Scene(waves, length_m=36, far_m=115, pose=sway, turn=gusts)


@cache
def gusty_echoes(look):
    return GUSTY.echoes(config(radar={"look": look}))


def survey(scene, pulses, size=50, restarts=False, **radar):
    """The ground, the errors of its clear cells, and the warnings."""
    warnings, settings = [], config(radar=radar, image=SWATH)
    items = batches(scene, pulses, size)
    ground = joined(sections(settings, items, warnings=warnings, restarts=restarts))
    east_m, north_m = ground.cells.places_m()
    error_m = ground.height_m - scene.height_m(abs(east_m), north_m)
    return ground, error_m[ground.hazard == CLEAR], set(warnings)


@pytest.mark.parametrize("look", ["right", "left"])
def test_changing_crab_and_pitch_are_followed(look):
    _, error_m, warnings = survey(GUSTY, gusty_echoes(look), look=look)
    assert len(error_m) > 700
    assert np.sqrt(np.mean(error_m**2)) < 0.015
    assert warnings <= {UNSETTLED}  # under squint, near ground may lose its cycles


@pytest.mark.parametrize(("yaw_deg", "way"), [(2.4, "left"), (-5, "right")])
def test_the_echoes_correct_a_compass_that_is_whole_ambiguities_out(yaw_deg, way):
    scene = replace(GUSTY, misread_deg=(0, 0, yaw_deg))
    _, error_m, (warning,) = survey(scene, gusty_echoes("right"))
    assert len(error_m) > 700
    assert error_m.std() < 0.03
    assert f"farther {way}" in warning


@pytest.mark.parametrize("kept", [12, 30, 60])
def test_a_few_echoes_do_not_turn_the_compass(kept):
    pulses = gusty_echoes("right").copy()
    pulses[kept:] = 0
    assert not any("turned" in warning for warning in survey(GUSTY, pulses)[2])


def test_echoes_without_a_doppler_centroid_give_no_heights():
    pulses = gusty_echoes("right")
    jumbled = pulses * np.exp(2j * np.pi * np.random.default_rng(0).random((len(pulses), 1, 1)))
    _, error_m, _ = survey(GUSTY, jumbled.astype(np.complex64))
    assert not len(error_m)


def test_a_pulse_rate_below_the_doppler_band_is_told_of():
    scene = replace(GUSTY, step_m=4 * STEP_M)
    ground, error_m, warnings = survey(scene, gusty_echoes("right")[::4], prf_hz=25)
    assert not len(error_m)
    assert (ground.reason == Reason.BEAM).any()
    assert BEAM_IN_DOUBT in warnings


def test_a_beam_too_far_round_leaves_the_ground_unknown():
    scene = Scene(waves, length_m=24, far_m=92, turn=lambda _: (12, -22))
    ground, error_m, warnings = survey(scene, scene.echoes(config()))
    assert not len(error_m)
    assert (ground.reason == Reason.BEAM).any()
    assert BEAM_SWUNG in warnings


def test_fast_pulses_are_presummed_about_the_true_beam():
    scene = replace(GUSTY, length_m=18, step_m=STEP_M / 6, misread_deg=(0, 0, 3))
    pulses = scene.echoes(config())
    _, error_m, _ = survey(scene, pulses, size=101, restarts=True, prf_hz=600)
    assert len(error_m) > 200
    assert error_m.std() < 0.03


def test_a_small_budget_follows_the_beam_less_far_and_says_so():
    scene, small = Scene(turn=lambda _: (0, 8), length_m=30), config(budget={"memory_mib": 240})
    assert not design.preflight(config(), np.complex64).warnings
    coarse, warning = design.preflight(small, np.complex64).warnings
    assert "only 4 bits" in coarse
    assert 0 < int(re.search(r"only (\d+)°", warning)[1]) < 5
    enough = config(budget={"memory_mib": int(re.search(r"(\d+) MiB would", warning)[1])})
    assert not design.preflight(enough, np.complex64).warnings
    memory_plan(mode_of(enough))
    warnings = []
    found = sections(small, batches(scene, scene.echoes(small)), warnings=warnings)
    assert np.isnan(joined(found).height_m).all()
    assert BEAM_SWUNG in warnings
