"""Legs on any track, and the reasons for the pulses that are on none."""

import json

import numpy as np
import pytest

from onboard.geometry.leg import Bends
from onboard.geometry.pointing import antenna_axes
from onboard.modes.registry import load_config, mode_of
from onboard.nav.off_leg import REASONS
from onboard.nav.placers import LegPlacer
from onboard.nav.placing import NavState
from onboard.nav.stored_legs import read_stretches, settings_line, stored_with, stretch_line
from onboard.runtime.messages import decode, encode
from tests.nav.test_placers import (
    ALOFT_M,
    PRF_HZ,
    Feed,
    errors_m,
    gusty,
    placed,
    placer,
    spans_s,
    survey,
    times,
)

CURVES = Bends()
NARROW = {"radar.processed_beam_deg": 10}  # which the low PRF suits
both = pytest.mark.parametrize("live", [False, True], ids=["file", "live"])


def flown(feed, seconds, bends=CURVES, restart_at=None):
    """Return the stretches, the placer, and the longest that a pulse waited, in seconds."""
    nav, stretches, first, waited_s = placer(feed, NARROW, bends=bends), [], 0, 0
    if not feed.live:
        return placed(nav, seconds, 50), nav, 0
    for newest in range(25, seconds * PRF_HZ + 1, 25):
        feed.now_s, final = newest / PRF_HZ, newest == seconds * PRF_HZ
        nav.listen(None, final)
        while first < newest and (final or nav.is_ready(first + 25, newest)):
            stretches += nav.stretches(first, 25)
            first, waited_s = first + 25, max(waited_s, (newest - first) / PRF_HZ)
        if newest == restart_at:
            nav = placer(feed, NARROW, bends=bends, state=decode(encode(nav.state()), NavState))
    return stretches, nav, waited_s


def count(stretches):
    return sum(len(one.along_m) for one in stretches)


def orbit(time_s, radius_m=60.0, climb_m_s=0.0):
    angle_rad = 8 * time_s / radius_m
    level_m = radius_m * np.column_stack([-np.cos(angle_rad), np.sin(angle_rad)])
    return np.column_stack([level_m, climb_m_s * time_s]) + ALOFT_M


def yawed(yaw_rad):
    return np.column_stack([0 * yaw_rad, 0 * yaw_rad, yaw_rad])


@both
@pytest.mark.parametrize("climb_m_s", [0, 3])
def test_a_whole_orbit_loses_no_pulse_and_the_beam_turns_with_it(live, climb_m_s):
    def path(time_s):
        return orbit(time_s, climb_m_s=climb_m_s)

    stretches, nav, waited_s = flown(Feed(times(48), path(times(48)), live), 48)
    stretches = [one for one in stretches if one.stop > one.first]
    assert count(stretches) == 48 * PRF_HZ and not nav.warnings
    assert 4 <= len(spans_s(stretches)) <= (8 if live else 5)
    assert errors_m(stretches, path).max() < 1e-3
    assert waited_s < 5
    along = np.concatenate([antenna_axes(nav._config, one)[0] for one in stretches])
    course_rad = 8 / 60 * np.arange(len(along)) / PRF_HZ
    off_deg = abs(np.angle((along[:, 1] + 1j * along[:, 0]) * np.exp(-1j * course_rad), deg=True))
    assert np.median(off_deg) < 1 and off_deg.max() < 7


def test_a_restart_on_a_live_curve_places_pulses_alike():
    steady, again = (
        flown(Feed(times(20), orbit(times(20)), True), 20, restart_at=at)[0] for at in (None, 900)
    )
    assert encode(steady) == encode(again)


@both
@pytest.mark.parametrize("sway_m", [1, 3])
def test_a_swaying_line_stays_one_leg(live, sway_m):
    stretches, _, _ = flown(Feed(times(40), gusty(times(40), sway_m), live), 40)
    assert spans_s(stretches) == [(0, 40)]


@pytest.mark.parametrize(("pattern", "legs"), [("square", 3), ("lawn-mower", 5)])
def test_a_right_angle_adds_no_leg_of_its_own(pattern, legs):
    config = load_config("survey", {"simulation.pattern": pattern})
    source = mode_of(config).simulator(None)
    nav = LegPlacer(config, source.nav, bends=CURVES, pulses=source.total)
    nav.listen(None)
    assert len({one.leg.number for one in nav.stretches(0, source.total)}) == legs


@both
def test_a_survey_is_imaged_through_its_turns_and_each_line_has_its_own_axis(live):
    stretches, nav, _ = flown(Feed(*survey(), live), 168)
    assert count(one for one in stretches if one.first >= 3500) == 13300
    assert count(one for one in stretches if one.stop <= 3000) == 0
    assert not nav.warnings
    for middle_s in (50, 90, 130):
        [leg] = [one.leg for one in stretches if one.first <= middle_s * PRF_HZ < one.stop]
        assert abs(np.sin(leg.heading_rad)) < np.sin(np.radians(13))


@both
@pytest.mark.parametrize("bends", [None, CURVES], ids=["straight", "curved"])
def test_a_sideways_stretch_is_on_no_leg(live, bends):
    time_s = times(60)
    yaw_rad = np.interp(time_s, [19, 21, 39, 41], np.radians([0, 90, 90, 180]))
    feed = Feed(time_s, gusty(time_s, 0.3), live, yawed(yaw_rad))
    stretches, nav, _ = flown(feed, 60, bends)
    assert np.ravel(spans_s(stretches)) == pytest.approx([0, 20.4, 39.6, 60], abs=1)
    assert nav.counters["pulses_along_beam"] == pytest.approx(1920, abs=100)
    assert abs(stretches[-1].leg.crab_rad) == pytest.approx(np.pi, abs=0.4)


@pytest.mark.parametrize("bends", [None, CURVES], ids=["straight", "curved"])
def test_a_take_off_is_counted_by_reason_with_no_warning(bends):
    time_s = times(60)
    up_m, north_m = np.interp(time_s, [10, 20], [0, 50]), np.interp(time_s, [40, 60], [0, 160])
    up_m, north_m = (
        np.convolve(np.pad(m, 12, "edge"), np.ones(25) / 25, "valid") for m in (up_m, north_m)
    )
    yaw_rad = np.interp(time_s, [30, 35], [2, 0])
    feed = Feed(time_s, np.column_stack([0 * up_m, north_m, up_m]), False, yawed(yaw_rad))
    stretches, nav, _ = flown(feed, 60, bends)
    seconds = [nav.counters[name] / PRF_HZ for name in REASONS]
    assert seconds == pytest.approx([10, 0, 10, 5, 15, 0, 0, 0], abs=1)
    assert count(stretches) + sum(nav.counters[name] for name in REASONS) == 6000
    assert not nav.warnings


def test_a_hover_is_named_and_the_unit_of_time_is_not():
    stretches, nav, _ = flown(Feed(times(30), gusty(times(30), speed_m_s=0)), 30)
    assert not stretches
    assert "hovering" in nav.no_leg_warning() and "unit" not in nav.no_leg_warning()


def test_the_bank_says_why_it_cannot_image_a_live_orbit():
    _, nav, _ = flown(Feed(times(48), orbit(times(48), 25), True), 48, bends=None)
    [text] = nav.warnings
    assert "curves" in text and "image.azimuth_resolution_m" in text


def test_curved_legs_are_stored_whole_and_suit_only_looks(tmp_path):
    attitude_rad = yawed(8 / 60 * times(20))
    attitude_rad[:, 0] = np.nan
    stretches, _, _ = flown(Feed(times(20), orbit(times(20)), False, attitude_rad), 20)
    looks = load_config("reference", {"image.azimuth_resolution_m": 1.0})
    bank, path = load_config("reference"), tmp_path / "a.legs.jsonl"
    path.write_bytes(settings_line(looks) + b"".join(map(stretch_line, stretches)))
    for stored, stretch in zip(read_stretches(path), stretches, strict=True):
        np.testing.assert_array_equal(stored.attitude_rad, stretch.attitude_rad)
        np.testing.assert_array_equal(stored.course_rad, stretch.course_rad)
    assert stored_with(path, looks) and not stored_with(path, bank)
    path.write_bytes(settings_line(bank))
    assert stored_with(path, looks) and stored_with(path, bank)


@pytest.mark.parametrize(
    ("keys", "version"),
    [
        ({}, 1),
        ({"image.azimuth_resolution_m": 1.0}, 2),
        ({"radar.pulses_per_frame": 8, "radar.frame_s": 0.25}, 2),
        ({"recording.times_variable": "stamps"}, 2),
    ],
)
def test_only_legs_that_format_1_would_misread_have_format_2(keys, version):
    assert json.loads(settings_line(load_config("reference", keys)))["format"] == version
