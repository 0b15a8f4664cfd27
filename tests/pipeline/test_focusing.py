"""A replay's choice between the filter bank and backprojection, and its span of time."""

import numpy as np
import pytest

from onboard import focus_stream, load_config, open_run
from onboard.modes.registry import mode_of
from onboard.pipeline.focusing import bank_shortfall, chosen_focusing
from onboard.pipeline.job import Job
from tests.cli.command import call
from tests.nav.test_curves import orbit
from tests.nav.test_placers import gusty, survey, times
from tests.sar.test_backprojection import CONFIG

RADIUS_M, PULSES = 30.0, 3770  # one whole circle


def write_nav(path, time_s, place_m):
    header = "time_s,east_m,north_m,up_m"
    np.savetxt(path, np.column_stack([time_s, place_m]), delimiter=",", header=header, comments="")


@pytest.mark.parametrize(
    ("track", "serves"),
    [
        ((times(30), gusty(times(30))), True),
        (survey(), True),
        ((times(30), gusty(times(30), speed_m_s=0)), True),
        ((times(30), orbit(times(30), 30)), False),
        ((times(30), gusty(times(30)) + np.outer(times(30), (0, 0, 5))), False),
    ],
    ids=["line", "survey", "hover", "orbit", "climb"],
)
def test_the_bank_is_kept_wherever_it_serves(tmp_path, track, serves):
    write_nav(tmp_path / "nav.csv", *track)
    config = load_config("reference", {"platform.nav": str(tmp_path / "nav.csv")})
    assert (bank_shortfall(mode_of(config)) is None) == serves


def test_exact_takes_looks_and_autofocus(tmp_path):
    config = load_config("reference", {"image.azimuth_resolution_m": 2, "image.autofocus": True})
    np.save(path := tmp_path / "a.npy", np.zeros((9, config.radar.samples_per_pulse), np.complex64))
    job, choice = chosen_focusing(Job(config, "run", str(path), exact=True))
    assert "one look" in choice and job.config.image.azimuth_resolution_m is None
    assert config.radar.wavelength_m / np.radians(2 * job.config.beam_deg) == pytest.approx(2)
    assert any("no autofocus" in text for text in job.mode.preflight().warnings)


@pytest.fixture
def circle(tmp_path):
    """Points all round a circle that is flown looking outward, and their echoes."""
    write_nav(tmp_path / "track.csv", times(24), orbit(times(24), RADIUS_M))
    (tmp_path / "radar.toml").write_text(CONFIG + 'look = "left"\n')
    config = load_config(tmp_path / "radar.toml")
    radar, place_m = config.radar, orbit(np.arange(PULSES) / 160, RADIUS_M)
    range_m = 299792458 / 2 * (0.4e-6 + np.arange(191) / radar.sample_rate_hz)
    points_m = 150 * np.exp(1j * np.radians(np.arange(10, 360, 47)))
    samples = np.zeros((PULSES, 191), np.complex64)
    for point_m in points_m:
        distance_m = np.linalg.norm(place_m - (point_m.real, point_m.imag, 0), axis=1)[:, None]
        antenna_m = place_m[:, :1] + 1j * place_m[:, 1:2]
        is_lit = abs(np.angle((point_m - antenna_m) / antenna_m, deg=True)) < 7
        echo = np.sinc((range_m - distance_m) / radar.range_cell_m) * is_lit
        samples += echo * np.exp(-4j * np.pi * distance_m / radar.wavelength_m)
    np.save(tmp_path / "pulses.npy", samples)
    return config, samples, points_m


def test_a_whole_circle_is_imaged_with_no_flag(circle, caplog):
    config, samples, points_m = circle
    strips = list(focus_stream([samples], config))
    assert "by backprojection" in caplog.text and "fades" not in caplog.text
    power = np.concatenate([abs(strip.image).ravel() ** 2 for strip in strips])
    places_m = np.concatenate([(strip.east_m + 1j * strip.north_m).ravel() for strip in strips])
    for point_m in points_m:
        near = abs(places_m - point_m) < 20
        assert abs(places_m[near][power[near].argmax()] - point_m) < 0.7
        assert power[near].max() > 0.15 * power.max()  # one on a seam has half of its aperture


def test_a_span_of_the_circle_is_replayed(circle, tmp_path):
    words = tmp_path / "pulses.npy", "--config", tmp_path / "radar.toml", "--out", tmp_path / "run"
    output = call("replay", *words, "--from-s", 5, "--to-s", 11)
    assert "Focus:   backprojection" in output and "800 before --from-s" in output
    assert "on no leg" not in output
    legs = open_run(tmp_path / "run").summary["legs_flown"]
    assert (legs[0]["start_s"], legs[-1]["end_s"]) == (5, 11)
