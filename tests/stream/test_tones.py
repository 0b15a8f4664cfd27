"""A steady tone in the beat is named, and echoes that pass are not."""

import re

import numpy as np
import pytest

from onboard.geometry.leg import Stretch
from onboard.sar.beam import planned_leg
from onboard.stream.tones import ToneWatch
from tests.sar.reference import C, echo, sample_times_s, small_config

ALONG_M = np.arange(900) / 8


def fence(radar, spacing_m):
    """Like posts at one range, in noise."""
    rng = np.random.default_rng(0)
    pulses = rng.normal(0, 1, (len(ALONG_M), 2 * radar.samples_per_pulse)).view(complex)
    for post_m in np.arange(0, 120, spacing_m):
        lit = abs(ALONG_M - post_m) < 14
        pulses[lit] += echo(radar, np.hypot(120, ALONG_M[lit, None] - post_m))
    return pulses


def heard(config, pulses, batch=50, along_m=ALONG_M, offsets_m=None):
    watch, leg, said = ToneWatch(config), planned_leg(config), []
    whole = Stretch(
        leg=leg, first=0, along_m=along_m, step_m=0 * along_m + 1 / 8, offsets_m=offsets_m
    )
    for first in range(0, len(pulses), batch):
        stretch = whole.part(first, first + batch)
        said.append(watch.listen(pulses[first : first + batch], first, stretch))
    return [warning for warning in said if warning]


def tone(radar, range_m, turns):
    """It has the beat of this range, and goes on by so many `turns` from sweep to sweep."""
    beat_hz = radar.chirp_hz_s * 2 * range_m / C * (-1 if radar.conjugate else 1)
    cycles = np.cumsum(np.broadcast_to(turns, len(ALONG_M)))[:, None]
    return 0.5 * np.exp(2j * np.pi * (beat_hz * sample_times_s(radar) + cycles))


@pytest.mark.parametrize("keys", [{}, {"sweep": "down"}, {"conjugate": True}])
@pytest.mark.parametrize("turns", [0, 0.137, np.random.default_rng(0).random(900)])
@pytest.mark.parametrize("batch", [16, 900])
def test_a_tone_is_named_once_with_its_range(keys, turns, batch):
    config = small_config("fmcw", **keys)
    pulses = fence(config.radar, 28) + 3 * tone(config.radar, 141, turns)
    (warning,) = heard(config, pulses, batch)
    assert float(re.search(r"range of (\S+) m", warning)[1]) == pytest.approx(141, abs=1)
    assert ("remove_leakage" in warning) == (not np.any(turns))


@pytest.mark.parametrize("spacing_m", [3, 8, 28, 200])
def test_posts_at_one_range_are_no_tone(spacing_m):
    config = small_config("fmcw")
    assert not heard(config, fence(config.radar, spacing_m))


@pytest.mark.parametrize(("range_m", "remove_leakage"), [(40, False), (141, True)])
def test_a_tone_that_cannot_reach_the_image_is_let_be(range_m, remove_leakage):
    config = small_config("fmcw", remove_leakage=remove_leakage)
    assert not heard(config, fence(config.radar, 28) + 30 * tone(config.radar, range_m, 0))


@pytest.mark.parametrize(("radius_m", "is_named"), [(None, False), (600, True)])
def test_a_reflector_that_is_circled_is_no_tone(radius_m, is_named):
    """On a wider turn no ground keeps that range, so the same samples are a tone."""
    config = small_config("fmcw")
    radius_m = radius_m or np.sqrt(141**2 - planned_leg(config).height_m ** 2)
    track_m = radius_m * (1 - np.exp(-1j * ALONG_M / radius_m))
    offsets_m = np.column_stack([track_m.real, 0 * ALONG_M])
    pulses = fence(config.radar, 200) + 3 * tone(config.radar, 141, 0.137)
    assert bool(heard(config, pulses, 50, track_m.imag, offsets_m)) == is_named


@pytest.mark.parametrize(
    ("true", "swath_m", "ground_m", "is_named"),
    [
        ({"conjugate": True}, (100, 160), (60, 200), True),
        ({"sweep": "down"}, (100, 160), (60, 200), True),
        ({}, (100, 160), (60, 200), False),
        ({}, (100, 160), (60, 480), False),  # as bright beyond the swath as in it
        ({}, (340, 400), (60, 200), False),  # the swath is too far to hear
    ],
)
def test_even_ground_of_the_other_sign_is_named(true, swath_m, ground_m, is_named):
    keys = {"sample_rate_hz": 200e3, "samples_per_pulse": 1000, "swath_m": swath_m}
    radar, rng = small_config("fmcw", **keys | true).radar, np.random.default_rng(0)
    echoes = echo(radar, np.arange(*ground_m, 0.4)[:, None])
    pulses = rng.normal(size=(len(ALONG_M), 2 * len(echoes))).view(complex) @ echoes
    pulses += rng.normal(size=(len(ALONG_M), 2 * pulses.shape[1])).view(complex)
    said = heard(small_config("fmcw", **keys), pulses)
    assert ["radar.conjugate" in warning for warning in said] == [True] * is_named
