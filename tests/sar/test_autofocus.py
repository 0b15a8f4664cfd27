"""Autofocus sharpens what a wrong track blurs, and leaves all else alone."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.signal import resample

from onboard.sar.autofocus.corrector import TOO_LARGE, WITHDRAWN, Autofocus, Splines, TrackError
from onboard.sar.autofocus.sharpness import Blur
from onboard.sar.plan import preflight
from tests.sar.ground import CONFIG, gaussian, ground_echoes, losses_db, strayed
from tests.sar.reference import decibels, echo, form_image, small_config

PULSES = 1500  # 187 m
GROUND_PULSES = 3000
POINTS = [(x, 104 + 37 * x % 52) for x in np.arange(5.0, 185, 2.3)]


def with_autofocus(config):
    return replace(config, image=replace(config.image, autofocus=True))


def with_and_without(config, samples):
    """In blocks of one length, so that the images differ only where a correction is made."""
    config = replace(config, budget=replace(config.budget, block_s=1.5))
    return form_image(with_autofocus(config), samples), form_image(config, samples)


def wandering_echoes(config, points, error_m):
    """From a track that strays right and up, unknown to the imager."""
    radar, height_m = config.radar, config.platform.height_m
    time_s = np.arange(PULSES) / radar.prf_hz
    right_m = radar.side * error_m * np.sin(2 * np.pi * time_s / 3.7)
    up_m = error_m * np.cos(2 * np.pi * time_s / 2.6)
    total = np.zeros((PULSES, radar.samples_per_pulse), complex)
    for along_m, range_m in points:
        ahead_m = along_m - config.platform.speed_m_s * time_s
        off_deg = np.degrees(np.arctan2(ahead_m, range_m)) - radar.squint_deg
        lit = abs(off_deg) <= 0.6 * config.beam_deg
        across_m = radar.side * np.sqrt(range_m**2 - height_m**2) - right_m
        distance_m = np.sqrt(ahead_m**2 + across_m**2 + (height_m + up_m) ** 2)
        total[lit] += echo(radar, distance_m[lit, None])
    return total


@cache
def flight(error_m, **radar):
    config = small_config(**radar)
    return config, wandering_echoes(config, POINTS, error_m)


def peaks_db(strip):
    """Of the points that had their whole aperture, wherever they have moved within a metre."""
    near_m, squint_rad = np.linspace(-1, 1, 41), np.radians(strip.config.radar.squint_deg)
    whole = [(x, r) for x, r in POINTS if 25 < x - r * np.tan(squint_rad) < 135]
    return np.array([decibels(strip.at(x + near_m, r + near_m / 2)).max() for x, r in whole])


@pytest.mark.parametrize("radar", [{}, {"look": "left"}, {"squint_deg": 15}])
def test_points_regain_their_peaks_in_every_block_and_on_the_seams(radar):
    config, samples = flight(0.03, **radar)
    true_db = peaks_db(form_image(*flight(0, **radar)))
    strip = form_image(with_autofocus(config), samples)
    assert len(strip.seams_m) > 4
    assert np.percentile(true_db - peaks_db(form_image(config, samples)), 80) > 2
    assert (true_db - peaks_db(strip)).max() < 1


def few_points(seed, squint_deg):
    """Eight points on dark ground, under a tapered beam, with about 3 cm of error."""
    radar = {"carrier_hz": 5.8e9, "samples_per_pulse": 100, "first_sample_s": 0.6e-6}
    config = small_config(processed_beam_deg=16, squint_deg=squint_deg, max_squint_deg=10, **radar)
    config = replace(config, platform=replace(config.platform, speed_m_s=12))
    random, time_s = np.random.default_rng(seed), np.arange(1800) / config.radar.prf_hz
    points = np.column_stack([random.uniform(10, 125, 8), random.uniform(104, 156, 8)])
    cycles = time_s / np.array([[13], [7], [4]]) + random.random((2, 3, 1))
    right_m, up_m = [0.036, 0.021, 0.008] @ np.sin(2 * np.pi * cycles)
    samples = 1e-3 * gaussian(seed, len(time_s), 100)
    for along_m, range_m in points:
        ahead_m, across_m = along_m - 12 * time_s, np.sqrt(range_m**2 - 50**2) - right_m
        lit = abs(ahead_m) < 0.32 * range_m
        gain = np.sinc(0.886 * np.degrees(np.arctan2(ahead_m[lit, None], range_m)) / 16) ** 2
        distance_m = np.sqrt(ahead_m**2 + across_m**2 + (50 + up_m) ** 2)
        samples[lit] += gain * echo(config.radar, distance_m[lit, None])
    return config, samples, points


def brightest_db(strip, point):
    near = strip.image[abs(strip.azimuth_m - point[0]) < 3][:, abs(strip.range_m - point[1]) < 4]
    for axis in (0, 1):
        near = resample(near, 4 * near.shape[axis], axis=axis)
    return decibels(near).max()


@pytest.mark.parametrize(("seed", "squint_deg"), [(21, 0), (24, "auto"), (13, "auto")])
def test_none_of_a_few_points_on_dark_ground_is_left_worse(seed, squint_deg):
    config, samples, points = few_points(seed, squint_deg)
    found, plain = with_and_without(config, samples)
    assert min(brightest_db(found, at) - brightest_db(plain, at) for at in points) > -0.5


def test_a_wrong_lock_is_withdrawn_with_a_warning(monkeypatch):
    def wrong_lock(self, bank, first):
        knots = np.arange(-2000, 4000, 20)
        return TrackError(knots, 0.04 * np.sin(knots[:, None] / [30, 40]))

    monkeypatch.setattr(Autofocus, "refine", wrong_lock)
    config, samples = flight(0)
    strip = form_image(with_autofocus(config), samples)
    np.testing.assert_allclose(peaks_db(strip), peaks_db(form_image(config, samples)), atol=0.01)
    assert WITHDRAWN in strip.warnings


def test_only_an_error_of_decimetres_gets_a_warning():
    config, samples = flight(0.03)
    assert not form_image(with_autofocus(config), samples).warnings
    assert TOO_LARGE in form_image(with_autofocus(config), flight(0.2)[1]).warnings


def test_rephasing_focuses_as_well_as_correcting_afresh(monkeypatch):
    config, samples = flight(0.03)
    suits, verdicts = Autofocus.rephasing_suits, []
    monkeypatch.setattr(
        Autofocus, "rephasing_suits", lambda *given: verdicts.append(suits(*given)) or verdicts[-1]
    )
    quick_db = peaks_db(form_image(with_autofocus(config), samples))
    assert sum(verdicts) >= 3
    monkeypatch.setattr(Autofocus, "rephasing_suits", lambda *_: False)
    assert abs(quick_db - peaks_db(form_image(with_autofocus(config), samples))).max() < 0.3


def test_a_step_rebuilt_from_its_state_carries_on_exactly():
    config, samples = flight(0.03)
    whole, resumed = (form_image(with_autofocus(config), samples, restart=r) for r in (False, True))
    np.testing.assert_array_equal(resumed.image, whole.image)


def test_a_focused_image_stays_focused():
    config, samples = flight(0)
    change_db = peaks_db(form_image(with_autofocus(config), samples))
    change_db -= peaks_db(form_image(config, samples))
    assert abs(change_db).max() < 0.2


@pytest.mark.parametrize(("seed", "level"), [(0, 0), (1, 1), (2, 1e-9), (3, 1e9)])
def test_noise_and_silence_are_left_alone(seed, level):
    config = small_config()
    samples = level * gaussian(seed, PULSES, config.radar.samples_per_pulse)
    found, plain = with_and_without(config, samples)
    np.testing.assert_array_equal(found.image, plain.image)


def test_a_very_short_aperture_is_left_alone_with_a_warning():
    config, samples = flight(0.03, processed_beam_deg=4)
    found, plain = with_and_without(config, samples)
    np.testing.assert_array_equal(found.image, plain.image)
    assert "autofocus does nothing" in " ".join(preflight(with_autofocus(config), "c8").warnings)
    assert not preflight(config, "c8").warnings
    assert not preflight(with_autofocus(small_config()), "c8").warnings


@pytest.mark.parametrize(("spread_db", "error_m"), [(0, 0), (0, 0.03), (6, 0), (10, 0)])
def test_speckle_that_is_even_or_in_focus_is_left_alone(spread_db, error_m):
    samples = strayed(ground_echoes(0, GROUND_PULSES, spread_db), error_m)
    found, plain = with_and_without(CONFIG, samples)
    np.testing.assert_array_equal(found.image, plain.image)


def test_ground_without_bright_points_is_focused_and_stays_in_place():
    samples = ground_echoes(0, GROUND_PULSES, 10)
    true, samples = form_image(CONFIG, samples), strayed(samples, 0.06)
    blurred_db, _ = losses_db(form_image(CONFIG, samples), true)
    sharp_db, shifts_m = losses_db(form_image(with_autofocus(CONFIG), samples), true)
    settled = slice(len(sharp_db) // 3, None)
    assert blurred_db[settled].mean() > 4
    assert sharp_db[settled].mean() < 1
    assert abs(shifts_m[settled]).max() < 0.5


def test_the_gradient_of_blur_matches_its_differences():
    random, splines = np.random.default_rng(0), Splines(-7, 200, 100, 150)
    samples = (gaussian(0, 32, 11) + 2).astype(np.complex64)
    steps = splines.steps(np.linspace(random.uniform(0, 50, 11), 190, 32))
    blur = Blur(samples, steps, random.uniform(-20, 20, (2, 11)), splines.basis)
    at_m, step_m = random.normal(0, [[[5e-3]], [[1e-4]]], (2, len(splines.knots), 2))
    difference = blur.each(at_m + step_m, 1.5).sum() - blur.each(at_m - step_m, 1.5).sum()
    blur.each(at_m, 1.5)
    assert np.sum(blur.gradient() * step_m) == pytest.approx(difference / 2, rel=0.02)


def test_an_error_carries_over_to_the_next_block_and_fades_beyond_it():
    before, after = Splines(-13, 400, 100, 200), Splines(150, 900, 100, 200)
    known = TrackError(before.knots, 0.02 * np.sin(before.knots[:, None] / [50, 70]))
    carried_m = after.per_line(after.carried_on(known))
    np.testing.assert_allclose(carried_m[:237], before.per_line(known.offsets_m)[163:], atol=1e-5)
    assert abs(carried_m[-1]).max() < 1e-4


def test_every_kernel_is_loaded_before_the_first_line():
    """One that compiled in flight would stall it. Other tests load kernels, hence the process."""
    script = """
import gc
from numba.core.registry import CPUDispatcher
from onboard.sar.accumulate import Accumulator
from onboard.sar.focus import Focuser
from tests.sar.test_autofocus import flight, form_image, with_autofocus

def loaded():
    kernels = (each for each in gc.get_objects() if isinstance(each, CPUDispatcher))
    return {(each.__name__, len(each.signatures)) for each in kernels if each.signatures}

config, samples = flight(0.03)
Accumulator(with_autofocus(config), None), Focuser(with_autofocus(config), None)
at_first = loaded()
form_image(with_autofocus(config), samples)
assert loaded() == at_first, loaded() - at_first
"""
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], check=True)
