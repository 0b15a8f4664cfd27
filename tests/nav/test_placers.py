from collections import Counter

import numpy as np
import pytest

from onboard.errors import InputError
from onboard.geometry.leg import CORRIDOR_M, Bends
from onboard.modes.registry import load_config
from onboard.nav.fixes import Fixes
from onboard.nav.placers import LegPlacer
from onboard.nav.placing import NavState
from onboard.nav.sorties import Sortie
from onboard.runtime.messages import decode, encode

PRF_HZ, RATE_HZ = 100, 25
ALOFT_M = np.array([0, 0, 50])


class Feed:
    """Gives the fixes up to `now_s`."""

    origin = None

    def __init__(self, time_s, place_m, live=False, attitude_rad=np.nan):
        self.fixes = Fixes(time_s, place_m, np.full(place_m.shape, attitude_rad))
        self.live, self.now_s, self.taken = live, np.inf, 0
        self.counters, self.warnings, self.conditions = Counter(), [], {}
        self.arming = []

    def take(self, clock):
        part = slice(self.taken, np.count_nonzero(self.fixes.time_s <= self.now_s))
        self.taken = part.stop
        return Fixes(*(column[part] for column in self.fixes))

    def checkpoint(self):
        return b""

    def restore(self, checkpoint):
        pass


def placer(feed, overrides=None, **options):
    config = load_config("multirotor", {"radar.prf_hz": PRF_HZ, **(overrides or {})})
    return LegPlacer(config, feed, **options)


def times(seconds, rate_hz=RATE_HZ):
    return np.arange(seconds * rate_hz + 1) / rate_hz


def gusty(time_s, sway_m=1.0, speed_m_s=8.0):
    swings = np.sin(2 * np.pi * time_s[:, None] / (5, 7, 9) + (0, 1, 2)) * (sway_m, 1, 0.5)
    return swings + np.outer(time_s, (0, speed_m_s, 0)) + ALOFT_M


def survey(legs=3, leg_s=30):
    """Take-off, hover, legs joined by half circles, and a climbing turn."""
    phases = [(5, 0, 0, 0), (20, 0, 0, 2.5), (8, 0, 0, 0)]  # seconds, speed, turn rate, climb
    for leg in range(legs):
        phases += [(leg_s, 8, 0, 0), (10, 8, (-1) ** leg * np.pi / 10, 0)]
    phases += [(15, 8, 0.3, 3)]
    rates = np.concatenate([np.tile(rest, (seconds * RATE_HZ, 1)) for seconds, *rest in phases])
    speed, turn, climb = (np.convolve(rate, np.ones(50) / 50, "same") for rate in rates.T)
    heading, time_s = np.cumsum(turn) / RATE_HZ, np.arange(len(rates)) / RATE_HZ
    velocity = np.column_stack([speed * np.sin(heading), speed * np.cos(heading), climb])
    return time_s, np.cumsum(velocity, axis=0) / RATE_HZ + gusty(time_s, 0.7, 0) - ALOFT_M


def placed(nav, seconds, batch=64):
    return [
        one for first in range(0, seconds * PRF_HZ, batch) for one in nav.stretches(first, batch)
    ]


def flown_live(feed, seconds, restart_at=None, most_held=np.inf):
    nav, stretches, first = placer(feed), [], 0
    for newest in range(10, seconds * PRF_HZ + 1, 10):
        feed.now_s, final = newest / PRF_HZ, newest == seconds * PRF_HZ
        nav.listen(None, final)
        while first < newest and (
            final or newest - first > most_held or nav.is_ready(first + 10, newest)
        ):
            stretches += nav.stretches(first, 10)
            first += 10
        if newest == restart_at:
            nav = placer(feed, state=decode(encode(nav.state()), NavState))
    return stretches


def places_m(stretch):
    right_m, up_m = stretch.offsets_m.T
    ground_m = stretch.leg.ground_m(stretch.along_m, right_m)
    return np.column_stack([*ground_m, stretch.leg.height_m + up_m])


def errors_m(stretches, path=gusty):
    errors = [places_m(one) - path(np.arange(one.first, one.stop) / PRF_HZ) for one in stretches]
    return np.linalg.norm(np.concatenate(errors), axis=1)


def spans_s(stretches):
    spans = {}
    for one in stretches:
        spans[one.leg.number] = (one.leg.start_s, one.stop / PRF_HZ)
    return list(spans.values())


@pytest.mark.parametrize(("sway_m", "speed_m_s"), [(1, 8), (3, 8), (3, 4), (4, 25)])
def test_wandering_is_one_leg_placed_to_a_millimetre(sway_m, speed_m_s):
    def path(time_s):
        return gusty(time_s, sway_m, speed_m_s)

    stretches = placed(placer(Feed(times(64), path(times(64)))), 64)
    assert spans_s(stretches) == [(0, 64)]
    assert errors_m(stretches, path).max() < 1e-3
    assert stretches[0].along_m[0] == pytest.approx(0, abs=1e-6)
    assert type(stretches[0].leg.east_m) is type(stretches[0].leg.heading_rad) is float


def test_quantised_fixes_give_even_steps():
    time_s = times(32, 50)
    place_m = np.round((np.outer(time_s, (0.7, 1.9, 0)) + ALOFT_M) / 0.011) * 0.011
    steps_m = np.concatenate([one.step_m for one in placed(placer(Feed(time_s, place_m)), 32)])
    assert steps_m.std() < 0.01 * steps_m.mean()


@pytest.mark.parametrize(
    ("attitude_deg", "shift_m"),
    [
        ((0, 0, 90), (1, -2, -3)),
        ((90, 0, 0), (-3, 1, -2)),
        ((0, 90, 0), (2, 3, 1)),
        ((np.nan,) * 3, (2, 1, -3)),
    ],
)
def test_the_lever_arm_turns_with_the_aircraft(attitude_deg, shift_m):
    def path(time_s):
        return np.outer(time_s, (0, 8, 0)) + ALOFT_M

    stated = {"radar.squint_deg": 1}  # or a nose to the east would fly along the beam
    feed = Feed(times(16), path(times(16)), attitude_rad=np.radians(attitude_deg))
    stretches = placed(placing := placer(feed, {"platform.lever_arm_m": [1, 2, 3], **stated}), 16)
    assert any("lever_arm_m" in text for text in placing.warnings) == np.isnan(attitude_deg[0])
    assert errors_m(stretches, lambda time_s: path(time_s) + shift_m).max() < 1e-6


def spoiled(fault):
    time_s, place_m = times(32), gusty(times(32))
    order = np.arange(len(time_s))
    match fault:
        case "repeated":
            order = np.sort([*order, 300, 301])
        case "late":
            order[300:306] = np.roll(order[300:306], -1)
        case "invalid":
            place_m[300] = np.nan
        case "far":
            place_m[300] += 1000
        case "far at first":
            place_m[0] += 1000
        case "far for a second":
            place_m[300:325] += 1000
        case "jump":
            place_m[300:, 0] += 0.8
        case "clock ahead":
            time_s[300:] += 2
        case "clock back":
            time_s[300:] -= 0.5
        case "clock far back":
            time_s[300:] -= 3600
        case "jitter":
            time_s += np.random.default_rng(0).uniform(-0.01, 0.01, len(time_s))
        case "dropout":
            order = np.delete(order, range(300, 325))
    return Feed(time_s[order], place_m[order])


@pytest.mark.parametrize(
    ("fault", "counter", "doubtful", "within_m"),
    [
        ("repeated", "nav_fixes_repeated", False, 0.001),
        ("late", "nav_fixes_late", False, 0.001),
        ("invalid", "nav_fixes_invalid", False, 0.001),
        ("far", "nav_fixes_outlying", False, 0.001),
        ("far at first", "nav_fixes_outlying", False, 0.005),
        ("far for a second", "nav_fixes_outlying", True, 0.001),
        ("jump", "nav_jumps", True, 0.01),
        ("clock ahead", "nav_clock_steps", True, 0.001),
        ("clock back", "nav_clock_steps", True, 0.001),
        ("clock far back", "nav_clock_steps", True, 0.001),
        ("jitter", "nav_fixes_jittery", False, 0.02),
        ("dropout", "nav_dropouts", True, 0.001),
    ],
)
def test_a_fault_is_counted_and_spoils_no_sound_pulse(fault, counter, doubtful, within_m):
    nav = placer(spoiled(fault))
    stretches = placed(nav, 32)
    assert spans_s(stretches) == [(0, 32)]
    assert nav.counters[counter] and nav.warnings
    assert errors_m([one for one in stretches if not one.doubtful]).max() < within_m
    marked = [one for one in stretches if one.doubtful]
    assert bool(marked) == doubtful
    assert all(one.first > 1190 and one.stop < 1310 for one in marked)


@pytest.mark.parametrize("noise_m", [0, 0.02, 0.3])
def test_a_sound_flight_has_no_faults(noise_m):
    time_s, place_m = survey()
    nav = placer(Feed(time_s, np.random.default_rng(0).normal(place_m, noise_m)))
    nav.listen(None)
    assert not nav.counters


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("fault", ["dropout", "jump"])
def test_what_cannot_be_bridged_ends_the_leg(fault, live):
    time_s = times(64)
    place_m = gusty(time_s) + (fault == "jump") * np.outer(time_s > 30, (1000, 0, 0))
    kept = (fault == "jump") | (abs(time_s - 34) > 4)
    feed = Feed(time_s[kept], place_m[kept], live)
    stretches = flown_live(feed, 64) if live else placed(placer(feed), 64)
    expected = [(0, 30), (30 if fault == "jump" else 38, 64)]
    assert np.array(spans_s(stretches)) == pytest.approx(np.array(expected), abs=0.2)


@pytest.mark.parametrize("live", [False, True])
def test_a_survey_gives_one_leg_for_each_line(live):
    feed = Feed(*survey(), live)
    stretches = flown_live(feed, 168) if live else placed(placer(feed), 168)
    hover_end_s, *others_s = np.ravel(spans_s(stretches))
    assert 25 < hover_end_s < 35
    assert others_s == pytest.approx([63, 73, 103, 113, 143], abs=3)
    assert sum(one.closes for one in stretches) == 3
    for number in range(3):
        leg = [one for one in stretches if one.leg.number == number and one.stop > one.first]
        assert np.diff(np.concatenate([one.along_m for one in leg])).min() >= 0
        assert max(np.hypot(*one.offsets_m.T).max() for one in leg) <= CORRIDOR_M


def test_a_wide_corridor_takes_a_curve_as_one_leg():
    angle_rad = times(64) / 64 - 0.5
    place_m = 500 * np.column_stack([np.cos(angle_rad), np.sin(angle_rad), 0.1 + 0 * angle_rad])
    assert len(spans_s(placed(placer(Feed(times(64), place_m)), 64))) > 1
    wide = placer(Feed(times(64), place_m), bends=Bends())
    assert spans_s(placed(wide, 64)) == [(0, 64)]


def test_a_hover_is_no_leg():
    assert not placed(placer(Feed(times(64), gusty(times(64), speed_m_s=0))), 64)


def test_nav_from_another_time_is_refused():
    with pytest.raises(InputError, match=r"does not overlap the pulses.*nav_offset_s"):
        placer(Feed(times(9) + 500, gusty(times(9))), pulses=900).listen(None)


@pytest.mark.parametrize("restart_at", [500, 2000])
def test_a_restarted_live_placer_places_pulses_alike(restart_at):
    def flight(at):
        return flown_live(Feed(times(32), gusty(times(32)), live=True), 32, at)

    steady = flight(None)
    assert spans_s(steady) == [(0, 32)]
    assert errors_m(steady).max() < 1e-3
    assert encode(flight(restart_at)) == encode(steady)


def test_pulses_that_wait_for_the_arming_raise_no_alarm_unless_it_never_comes():
    time_s = times(32)[20 * RATE_HZ :]
    feed = Feed(time_s, gusty(time_s), live=True)
    feed.now_s = 19
    waiting = placer(feed)
    waiting.listen(None)
    assert not waiting.stretches(0, 100)
    assert not waiting.has_axes()
    assert not waiting.warnings
    ended = placer(feed)
    ended.listen(None, final=True)
    assert "never armed" in ended.warnings[0]
    feed.now_s = 25
    waiting.listen(None)
    assert waiting.has_axes()


def test_a_short_ring_finds_its_leg_from_the_track_behind():
    feed = Feed(times(32), gusty(times(32), sway_m=0.3), live=True)
    [(start_s, end_s)] = spans_s(flown_live(feed, 32, most_held=30))
    assert start_s < 5 and end_s == 32


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(
    ("speed_m_s", "prf_hz", "far", "fast"),
    [(8, 500, False, False), (3, 500, True, False), (12, 100, False, True), (480, 500, True, True)],
)
def test_an_unlikely_speed_is_named_once(live, speed_m_s, prf_hz, far, fast):
    feed = Feed(times(20), np.outer(times(20), (0, speed_m_s, 0)) + ALOFT_M, live)
    nav = placer(feed, {"radar.prf_hz": prf_hz, "platform.speed_m_s": 8})
    nav.listen(None, final=True)
    assert placed(nav, 10)
    assert len(nav.warnings) == (far or fast)
    for text in nav.warnings:
        assert f"flown at {speed_m_s} m/s" in text
        assert ("far from platform.speed_m_s" in text, "too fast" in text) == (far, fast)


@pytest.mark.parametrize("speeds_m_s", [(8, 3), (3, 8)])
def test_a_slow_leg_beside_one_at_the_stated_speed_is_no_sign_of_wrong_units(speeds_m_s):
    time_s = times(60)
    second_s = np.logaddexp(time_s - 30, 0)  # so that the corner is round
    legs_s = np.c_[time_s - second_s, second_s, 0 * time_s]
    feed = Feed(time_s, legs_s * (*speeds_m_s, 0) + ALOFT_M)
    nav = placer(feed, {"radar.prf_hz": 500, "platform.speed_m_s": 8})
    legs = {one.leg.number: round(one.leg.speed_m_s) for one in placed(nav, 300, 2000)}
    assert (tuple(legs.values()), nav.warnings) == (speeds_m_s, [])


def test_fixes_that_are_just_too_late_begin_no_leg():
    feed = Feed(times(10), gusty(times(10), sway_m=0.3), live=True)
    nav = placer(feed)
    for first in range(0, 10 * PRF_HZ, 10):
        feed.now_s = first / PRF_HZ - 0.01
        nav.listen(None)
        assert not nav.stretches(first, 10)


@pytest.mark.parametrize("behind_s", [30, 55])
def test_pulses_that_outlast_the_live_track_are_not_imaged(behind_s):
    feed = Feed(times(100), gusty(times(100)), live=True)
    nav, stretches = placer(feed), []
    for first in range(0, 40 * PRF_HZ, 10):
        feed.now_s = first / PRF_HZ + (behind_s if first / PRF_HZ >= 10 else 15)
        nav.listen(None)
        stretches += nav.stretches(first, 10)
    assert errors_m([one for one in stretches if len(one.along_m)]).max() < 0.05
    assert any("behind the navigation" in text for text in nav.warnings) == (behind_s == 55)
    assert (stretches[-1].stop == 40 * PRF_HZ) == (behind_s == 30)


@pytest.mark.parametrize(
    ("sorties", "seconds", "warned"),
    [([], 32, True), ([], 8, False), ([Sortie(0, 8), Sortie(20)], 32, False)],
)
def test_a_dropout_is_a_warning_only_if_it_affects_pulses(sorties, seconds, warned):
    nav = placer(spoiled("dropout"))
    nav.sorties = sorties
    placed(nav, seconds)
    assert nav.counters["nav_dropouts"] == 1
    assert any("drops out" in text for text in nav.warnings) == warned
