"""A survey fits the budgets of release 1.0, and its savings of memory and time change little."""

import tracemalloc

import numpy as np
import pytest

from onboard.config.load import config_tables
from onboard.modes.landing import imaging, plan
from onboard.modes.landing.accumulate import Accumulator
from onboard.modes.landing.doppler import Compass, find_centroid
from onboard.modes.landing.echoes import Echoes, packed
from onboard.modes.landing.focus import Focuser
from onboard.modes.landing.track import Track
from onboard.modes.registry import config_from_tables, mode_of
from onboard.pipeline.supervision.memory import memory_plan
from onboard.sar.beam import planned_leg
from tests.modes.landing.survey import C, Scene, batches, config, joined, through


def radar(ghz, beam_deg, height_m, near_m, far_m, speed_m_s, cell_m, mhz, memory_mib):
    wavelength_m, rate_hz = C / ghz / 1e9, 1.2e6 * mhz
    return config(
        radar={
            "carrier_hz": ghz * 1e9,
            "bandwidth_hz": mhz * 1e6,
            "sample_rate_hz": rate_hz,
            "samples_per_pulse": int(2 * (far_m - near_m + 20) / C * rate_hz),
            "first_sample_s": 2 * (near_m - 8) / C,
            "prf_hz": round(3.2 * speed_m_s * np.radians(beam_deg) / wavelength_m),
            "processed_beam_deg": beam_deg,
        },
        platform={"speed_m_s": speed_m_s, "height_m": height_m},
        image={"near_m": near_m, "far_m": far_m},
        interferometer={"baseline_m": 80 * wavelength_m},
        landing={"cell_m": cell_m},
        budget={"memory_mib": memory_mib},
    )


# The last figure is the least budget that release 1.0 accepted.
@pytest.mark.parametrize(
    "figures",
    [
        (9.6, 10, 200, 230, 450, 15, 1, 500, 539),
        (9.6, 10, 75, 87, 450, 15, 1, 500, 835),
        (9.6, 20, 30, 35, 60, 5, 4, 150, 452),
        (15, 8, 300, 340, 900, 40, 2, 300, 1010),
        (24, 11, 80, 90, 200, 10, 0.25, 1200, 774),
        (35, 2, 75, 87, 150, 15, 1, 500, 378),
        (35, 7, 150, 180, 300, 60, 4, 150, 673),
        (60, 10, 60, 70, 140, 20, 1, 600, 891),
        (77, 4.5, 300, 350, 750, 8, 0.5, 600, 1226),
        (94, 1, 400, 450, 1000, 30, 1, 500, 858),
        (94, 14, 70, 80, 180, 10, 0.5, 1500, 2489),
    ],
)
def test_a_budget_that_release_1_0_accepted_is_enough(figures):
    assert memory_plan(mode_of(radar(*figures))).planned_mib <= figures[-1]


def test_a_long_range_under_a_wide_antenna_fits_release_1_0s_budget_with_a_warning():
    settings = radar(77, 6.6, 400, 556, 1540, 4, 1, 186, 2039)
    changes = {"antenna.beamwidth_deg": 23, "radar.prf_hz": 2490}
    settings = config_from_tables(config_tables(settings), changes)
    assert memory_plan(mode_of(settings)).planned_mib <= settings.budget.memory_mib
    assert any("only 4 bits" in text for text in mode_of(settings).preflight().warnings)


@pytest.mark.parametrize(("coarsely", "noise"), [(False, 0.01), (True, 0.15)])
def test_packing_adds_little_noise_at_any_level_and_keeps_silence(coarsely, noise):
    rng = np.random.default_rng(0)
    echoes = rng.normal(size=(2, 9, 75, 2)) @ [1, 1j] * np.logspace(-12, 12, 9)[:, None]
    echoes[1, 4] = 0
    parts = Echoes([packed(echoes[:, :4], coarsely), packed(echoes[:, 4:], coarsely)])
    errors = np.linalg.norm(parts.between(2, 8).read() - echoes[:, 2:8], axis=2)
    assert (errors <= noise * np.linalg.norm(echoes[:, 2:8], axis=2)).all()


def test_a_lean_survey_gives_the_same_heights_within_its_plan():
    ample = config()
    lean = config(budget={"memory_mib": plan.Grids(ample).needed_mib - 1})
    grids = plan.Grids(lean)
    assert grids.is_lean and grids.most_squint_rad == plan.MOST_SQUINT_RAD
    scene = Scene(turn=lambda _: (2, 6), length_m=40)
    pulses, heights_m = scene.echoes(ample), []
    for settings in ample, lean:
        echoes = list(through(Accumulator, settings, batches(scene, pulses)))
        Focuser(settings, None)  # loads the kernels
        tracemalloc.start()
        found = list(through(Focuser, settings, echoes))
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak < plan.Grids(settings).focus_bytes
        heights_m.append(joined(found).height_m)
    known = np.isfinite(heights_m).sum(axis=(1, 2))
    assert known[1] > 0.97 * known[0] > 1000
    assert np.nanstd(heights_m[1]) < 1.05 * np.nanstd(heights_m[0])


def test_the_last_resort_keeps_the_ground_and_adds_the_noise_that_it_states():
    least, scene = config(budget={"memory_mib": 1}), Scene(length_m=30)
    assert plan.Grids(least).is_coarse
    pulses, heights_m = scene.echoes(least), []
    for settings in config(), least:
        echoes = list(through(Accumulator, settings, batches(scene, pulses)))
        heights_m.append(joined(list(through(Focuser, settings, echoes))).height_m)
    known = [np.isfinite(each).sum() for each in heights_m]
    assert known[1] > 0.97 * known[0] > 700
    # The scene's own noise is 20 dB down, so as much again makes heights 1.4 times noisier.
    assert np.nanstd(heights_m[1]) < 1.5 * np.nanstd(heights_m[0])


def test_subapertures_give_the_plain_backprojection_from_a_swaying_airframe(monkeypatch):
    settings = radar(9.6, 10, 200, 300, 330, 15, 1, 300, 512)
    grids, rng = plan.Grids(settings), np.random.default_rng(0)
    along_m = np.arange(-40, 60, 0.05)
    wave = np.sin(along_m / 12)
    attitude_rad = np.radians([2 * wave, 3 + 0.3 * wave, 8 + 0.8 * np.cos(along_m / 12)])
    columns = 0.8 * wave, along_m, 200 + 0.5 * wave, *attitude_rad, 0.05, 1, 0
    track = Track(np.column_stack(np.broadcast_arrays(*columns)))
    spectra = rng.normal(size=(2, len(along_m), grids.grid.bins, 2)) @ [1, 1j]
    in_band = abs(np.fft.fftfreq(grids.grid.bins)) < 0.5 / plan.RANGE_OVERSAMPLING
    echoes = Echoes([np.fft.ifft(spectra * in_band).astype(np.complex64)])
    unheard = find_centroid(Track(track.rows[:2]), echoes.between(0, 2).read(), grids, Compass())
    block = track, echoes, planned_leg(settings), range(200), unheard, grids
    fast = imaging.focus_pair(*block).images
    monkeypatch.setattr(imaging, "cheapest", lambda *_: None)
    plain = imaging.focus_pair(*block).images
    error = np.linalg.norm(fast - plain, axis=2) / np.linalg.norm(plain, axis=2)
    assert 0 < error.max() < 0.03
