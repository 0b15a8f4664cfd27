"""A faulty scan is restored or gets a warning, and a sound one gets none."""

import numpy as np
import pytest
from msgspec.structs import replace

from onboard.modes.radiometer.drift import Drift
from onboard.modes.radiometer.focus import Focuser
from onboard.modes.radiometer.model import in_turn, shaped_beam
from onboard.modes.radiometer.simulator import (
    RadiometerSimulator,
    clean_frame,
    drifted,
    texture_k,
    yard_k,
)
from onboard.modes.registry import load_config
from onboard.stream.step import Context

SMALL = {"scan.rows": 64, "scan.columns": 64, "scan.beamwidth_deg": 1.0, "scan.row_step": 2}
SCAN = load_config("radiometer", SMALL).scan
ROW, COLUMN = np.mgrid[:64, :64]
SCENES_K = {
    "yard": yard_k((64, 64), np.random.default_rng(1)),
    "texture": texture_k((64, 64), np.random.default_rng(1), slope=3.5),
    "horizon": np.where(ROW + COLUMN / 10 < 25, 20.0, 280),
    "even": np.full((64, 64), 280.0),
}
TEXTURE_K = SCENES_K["texture"]


def scanned(scene_k, noise_k=0.5, **how):
    return np.random.default_rng(0).normal(clean_frame(SCAN, scene_k, **how), noise_k)


def focused(frame, **scan):
    """The frame's arrays and its warnings."""
    config = load_config("radiometer", SMALL | {f"scan.{key}": scan[key] for key in scan})
    context = Context(config.budget)
    return Focuser(config, None).results(frame.astype("f4"), context), " ".join(context.warnings)


def error_k(arrays, scene_k=TEXTURE_K, name="temperature_k"):
    return np.sqrt(np.nanmean((arrays[name] - scene_k) ** 2))


@pytest.mark.parametrize("kind", SCENES_K)
def test_a_sound_scan_gets_no_warning_even_in_whole_kelvin_and_with_gaps(kind):
    frame = scanned(SCENES_K[kind]).round()
    frame[10:13, 20:40] = frame[25, ::7] = np.nan
    arrays, warnings = focused(frame)
    assert not warnings
    assert arrays["noise_k"] == pytest.approx(np.hypot(0.5, 12**-0.5), rel=0.15)
    assert arrays["drift_k"] == arrays["backlash_deg"] == 0


@pytest.mark.parametrize(
    ("kind", "share", "other"), [("yard", 1, "least-squares"), ("texture", 0, "edges")]
)
def test_auto_chooses_by_the_scene(kind, share, other):
    scene_k = SCENES_K[kind]
    arrays, _ = focused(scanned(scene_k))
    assert arrays["edge_share"] == pytest.approx(share, abs=0.2)
    assert error_k(arrays, scene_k) < 0.85 * error_k(
        focused(scanned(scene_k), solver=other)[0], scene_k
    )


@pytest.mark.parametrize("solver", ["auto", "edges", "least-squares", "wiener"])
def test_drift_is_fitted_by_every_solver(solver):
    frame = drifted(SCAN, scanned(SCENES_K["yard"]), 0.01, np.random.default_rng(2))
    arrays, warnings = focused(frame, solver=solver)
    assert "gain drifts" in warnings
    walk_k = in_turn(SCAN, frame - scanned(SCENES_K["yard"])).ravel()
    assert 1 / 1.5 < arrays["drift_k"] / (8 * np.diff(walk_k).std()) < 1.5
    assert error_k(arrays, SCENES_K["yard"]) < 0.9 * error_k(arrays, SCENES_K["yard"], "scan_k")


def test_two_antennas_show_each_other_their_slow_drift():
    scan, rng = replace(SCAN, antennas=2), np.random.default_rng(2)
    frame = drifted(scan, rng.normal(clean_frame(scan, TEXTURE_K), 0.5), 0.01, rng)
    arrays, warnings = focused(frame, antennas=2)
    assert "gain drifts" in warnings
    assert error_k(arrays) < 0.75 * error_k(arrays, name="scan_k")


def test_offsets_of_whole_rows_are_fitted():
    arrays, warnings = focused(scanned(TEXTURE_K) + np.random.default_rng(1).normal(0, 4, (32, 1)))
    assert "gain drifts" in warnings
    assert error_k(arrays) < error_k(arrays, name="scan_k")


def test_the_fitted_drift_is_that_of_dense_least_squares():
    scan = replace(SCAN, rows=6, columns=5)
    misfit_k = np.random.default_rng(0).normal(size=(3, 5))
    misfit_k[1, 1] = np.nan
    series_k, steps = in_turn(scan, misfit_k).ravel(), np.diff(np.eye(15), axis=0) / 0.7
    normal = np.diag(np.isfinite(series_k) + (0.3 * 5 * 0.7) ** -2) + steps.T @ steps
    bordered = np.block([[normal, np.ones((15, 1))], [np.ones((1, 15)), 0]])
    walk_k = np.linalg.solve(bordered, [*np.nan_to_num(series_k), 0])[:15]
    found_k = Drift(scan, misfit_k, step=0.7, stripe=0).within(misfit_k)
    np.testing.assert_allclose(in_turn(scan, found_k).ravel(), walk_k)


@pytest.mark.parametrize("noise_k", [0.1, 3])
def test_a_noise_that_is_plainly_not_as_stated_is_measured_and_used(noise_k):
    frame = scanned(TEXTURE_K, noise_k)
    arrays, warnings = focused(frame)
    assert "stated noise_k = 0.5" in warnings
    assert arrays["noise_k"] == pytest.approx(noise_k, rel=0.15)
    assert error_k(arrays) < 1.03 * error_k(focused(frame, noise_k=noise_k)[0])


@pytest.mark.parametrize("code", [0, -999.9, 255, 65535, 3e38])
def test_a_code_for_missing_samples_is_taken_or_found(code):
    frame = scanned(TEXTURE_K)
    frame[24:, 40:] = frame[5, 7] = frame[9] = np.nan
    wanted_k = focused(frame)[0]["temperature_k"]
    frame[np.isnan(frame)] = code
    declared, silence = focused(frame, missing_value=code)
    found, warnings = focused(frame)
    assert not silence and "scan.missing_value" in warnings
    assert np.isnan(wanted_k[-1, -1])
    np.testing.assert_array_equal(
        [declared["temperature_k"], found["temperature_k"]], [wanted_k] * 2
    )


def test_a_frame_of_nothing_but_the_code_is_unknown():
    arrays, warnings = focused(np.zeros((32, 64)), missing_value=0)
    assert np.isnan(arrays["temperature_k"]).all() and "no measured sample" in warnings


@pytest.mark.parametrize("backlash_deg", [0.1, -0.5])
def test_backlash_is_taken_or_found(backlash_deg):
    frame = scanned(TEXTURE_K, backlash_cells=backlash_deg / SCAN.step_deg)
    declared, silence = focused(frame, backlash_deg=backlash_deg)
    found, warnings = focused(frame)
    assert not silence and "backlash" in warnings
    assert found["backlash_deg"] == pytest.approx(backlash_deg, rel=0.15)
    assert max(error_k(declared), error_k(found)) < 1.1 * error_k(focused(scanned(TEXTURE_K))[0])


def test_impossible_temperatures_are_never_returned():
    frame = scanned(SCENES_K["yard"] - 100, beam=shaped_beam(3))
    arrays, warnings = focused(frame, solver="least-squares")
    assert "beam's width" in warnings
    assert np.nanmin(arrays["temperature_k"]) > 0


def test_of_several_faults_only_the_unstated_one_is_told_and_only_once():
    stated = {"scan.missing_value": -1, "scan.backlash_deg": 0.2, "simulation.scene": "texture"}
    config = load_config("radiometer", SMALL | stated)
    simulator, focuser = RadiometerSimulator(config), Focuser(config, None)
    context = Context(config.budget)
    for number in range(2):
        (frame,) = simulator._starting_at(number)
        rng = np.random.default_rng([0, 2, number])
        frame[...] = drifted(config.scan, frame, 0.01, rng)
        frame[rng.random(frame.shape) < 0.05] = -1
        focuser.results(frame, context)
    (warning,) = context.warnings
    assert "gain drifts" in warning
