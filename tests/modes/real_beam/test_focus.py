from collections import Counter

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import ndimage

from onboard.errors import InputError
from onboard.modes.real_beam.config import RadarScan, RealBeamConfig
from onboard.modes.real_beam.focus import Deconvolver
from onboard.modes.real_beam.simulator import RealBeamSimulator, Reflector, clean_volume

SCAN = RadarScan(
    rows=48,
    columns=56,
    step_deg=0.25,
    beamwidth_deg=3,
    first_range_m=0,
    range_step_m=1,
    range_bins=2,
)
ARRAY = replace(SCAN, array=(4, 3), spacing_wavelengths=9)
STRIDING = replace(ARRAY, row_step=8, column_step=6)
SOLVERS = "auto", "sparse", "least-squares", "fft"


def scanned(scan, reflectors):
    frame = clean_volume(scan, reflectors)
    return frame + np.random.default_rng(0).normal(0, 5e-4**0.5, (*frame.shape, 2)) @ [1, 1j]


def sharpened(scan, frame):
    return Deconvolver(scan).volume(frame, Counter())


@pytest.mark.parametrize("scan", [SCAN, replace(SCAN, row_step=3, column_step=2), STRIDING])
@pytest.mark.parametrize("phase", [1, 1j, -1])
def test_a_pair_a_third_of_a_beam_apart_is_two_points(scan, phase):
    volume = sharpened(scan, scanned(scan, [Reflector(20, 30, 0, 1), Reflector(20, 34, 0, phase)]))
    np.testing.assert_allclose(np.argwhere(volume), [[20, 30, 0], [20, 34, 0]], atol=1)
    np.testing.assert_allclose(volume[volume > 0], 1, atol=0.4)


@pytest.mark.parametrize("scan", [SCAN, ARRAY, replace(SCAN, rows=1)])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_reflector_reads_its_amplitude_through_gaps_and_an_empty_bin_stays_empty(scan, solver):
    scan, row = replace(scan, solver=solver), scan.rows // 2
    frame = scanned(scan, [Reflector(row, 31, 0, 2j)])
    frame[np.random.default_rng(1).random(frame.shape) < 0.15] = np.nan
    volume = sharpened(scan, frame)
    assert np.unravel_index(volume.argmax(), volume.shape) == (row, 31, 0)
    assert volume.max() == pytest.approx(2, rel=0.2)
    assert volume[row, 31 + 5, 0] < 0.5 * volume.max()  # where the beam has 0.62
    assert not volume[..., 1].any()


def test_a_strong_reflector_between_cells_or_outside_the_field_leaves_no_ghosts():
    reflectors = [Reflector(10.4, 20.3, 0, 100), Reflector(30, 40, 0, 2), Reflector(-4, 9, 1, 10)]
    volume = sharpened(SCAN, scanned(SCAN, reflectors))
    assert np.argwhere(volume).tolist() == [[10, 20, 0], [30, 40, 0]]


def test_a_dense_bin_falls_back_on_least_squares():
    rng, counters = np.random.default_rng(0), Counter()
    frame = scanned(SCAN, [Reflector(*rng.uniform(0, 48, 2), 0, 1j**n) for n in range(200)])
    volume = Deconvolver(SCAN).volume(frame, counters)
    assert counters == {"dense_range_bins": 1}
    np.testing.assert_array_equal(volume, sharpened(replace(SCAN, solver="least-squares"), frame))


def test_what_was_not_measured_is_unknown():
    frame = scanned(SCAN, [Reflector(5, 5, 0, 1)])
    frame[:, 20:], frame[..., 1] = np.nan, np.nan
    volume = sharpened(SCAN, frame)
    assert np.isnan(volume[32:]).all() and np.isnan(volume[..., 1]).all()
    assert np.argwhere(volume[:20, :, 0]).tolist() == [[5, 5]]


LONE = [Reflector(17.2, 30.9, 0, 1), Reflector(33, 12, 1, 2j)]
ORDER = np.arange(SCAN.positions).reshape(SCAN.rows, -1, 1)


def peaks(volume):
    is_peak = volume == ndimage.maximum_filter(volume, (3, 3, 1))
    return np.argwhere(is_peak & (volume > 0.3 * volume.max(axis=(0, 1)))).tolist()


@pytest.mark.parametrize("scan", [SCAN, STRIDING])
@pytest.mark.parametrize(("width", "said"), [(0.9, "10 % narrower"), (1.04, "5 % wider")])
def test_one_reflector_stays_one_under_a_beam_of_another_width(scan, width, said):
    deconvolver = Deconvolver(scan)
    volume = deconvolver.volume(scanned(replace(scan, beamwidth_deg=3 * width), LONE), Counter())
    assert np.argwhere(volume).tolist() == [[17, 31, 0], [33, 12, 1]]
    assert said in deconvolver.warnings[0]


@pytest.mark.parametrize("step_rad", [0.0007, 0.073, 2])
def test_a_creeping_antenna_still_resolves_a_pair(step_rad):
    frame = scanned(SCAN, [LONE[0], Reflector(20, 30, 1, 1), Reflector(20, 35, 1, 1j)])
    deconvolver = Deconvolver(SCAN)
    volume = deconvolver.volume(frame * np.exp(1j * step_rad * ORDER), Counter())
    assert np.argwhere(volume).tolist() == [[17, 31, 0], [20, 30, 1], [20, 35, 1]]
    assert "creeps" in deconvolver.warnings[0]


@pytest.mark.parametrize("phase_rad", [0.3 * np.sin(ORDER / 150), ORDER**2 * 0.37])
def test_unsteady_echoes_are_sharpened_by_their_power(phase_rad):
    deconvolver, counters = Deconvolver(SCAN), Counter()
    volume = deconvolver.volume(scanned(SCAN, LONE) * np.exp(1j * phase_rad), counters)
    assert peaks(volume) == [[17, 31, 0], [33, 12, 1]]
    np.testing.assert_allclose(volume.max(axis=(0, 1)), [1, 2], rtol=0.15)
    assert counters == {"unsteady_range_bins": 2} and "power alone" in deconvolver.warnings[-1]


def test_a_scan_of_power_gives_amplitudes_and_noise_stays_empty():
    volume = sharpened(replace(SCAN, samples="power"), abs(scanned(SCAN, LONE[:1])) ** 2)
    assert peaks(volume) == [[17, 31, 0]] and volume.max() == pytest.approx(1, rel=0.15)
    assert volume[17, 31 + 5, 0] < 0.3 and not volume[..., 1].any()


def test_the_simulator_gives_the_power_of_its_samples():
    frames = []
    for samples in "amplitude", "power":
        source = RealBeamSimulator(RealBeamConfig(scan=replace(SCAN, samples=samples)))
        frames.append(np.empty((1, 48, 56, 2), source.dtype))
        source.read(frames[-1])
    np.testing.assert_allclose(frames[1], abs(frames[0]) ** 2, rtol=1e-5)


def test_a_faint_wall_in_averaged_samples_is_not_taken_for_noise():
    frame = np.random.default_rng(0).normal(1, 0.05, (1, 1, 56, 2))
    frame[..., 20:36, 0] += 0.4
    line = sharpened(replace(SCAN, rows=1), frame)[0, :, 0]
    assert line[24:32].min() > 1.2 * line[:10].mean() > 0


@pytest.mark.parametrize("detected", [np.asarray, abs])
def test_an_edge_has_no_gaps(detected):
    frame = scanned(SCAN, [Reflector(20, column, 0, 0.15) for column in range(16, 41)])
    line = sharpened(SCAN, detected(frame))[20, 18:39, 0]
    assert line.min() > 0.5 * line.max()


def pattern_file(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return replace(SCAN, beam_file=str(path))


ANGLES_DEG = np.arange(-10, 10.1, 0.25)


def aperture_db(angle_deg, width_deg=3):
    return 20 * np.log10(abs(np.sinc(0.886 * angle_deg / width_deg)) + 1e-4)


def test_a_measured_pattern_leaves_no_false_points_in_its_sidelobes(tmp_path):
    lines = (f"{a};{aperture_db(a - 0.5, 2.8):.3f};{aperture_db(a):.3f}" for a in ANGLES_DEG)
    text = "Range test\r\n\r\nAngle;Elevation;Azimuth\r\n" + "\r\n".join(lines).replace(".", ",")
    scan = pattern_file(tmp_path / "beam.csv", text, "utf-16")
    up_deg, right_deg = (np.arange(48) - 20) / 4, (30 - np.arange(56)) / 4
    gain_db = np.add.outer(aperture_db(up_deg - 0.5, 2.8), aperture_db(right_deg))
    frame = scanned(SCAN, []) + 10 ** (gain_db[..., None] / 10)
    assert np.argwhere(sharpened(scan, frame)[..., 0]).tolist() == [[20, 30]]
    assert np.count_nonzero(sharpened(SCAN, frame)[..., 0]) > 1


@pytest.mark.parametrize(
    ("angles", "gains", "said"),
    [
        (ANGLES_DEG, 10 ** (aperture_db(ANGLES_DEG) / 10), "must be in dB"),
        (ANGLES_DEG, 2 * aperture_db(ANGLES_DEG), "two-way"),
        (ANGLES_DEG + 90, aperture_db(ANGLES_DEG), "from the boresight"),
        ([0, 1], [0, -1], "five angles"),
        (ANGLES_DEG, [*aperture_db(ANGLES_DEG)[:-1], "low"], "line 81"),
    ],
)
def test_a_wrong_pattern_is_refused(tmp_path, angles, gains, said):
    text = "\n".join(f"{angle},{gain}" for angle, gain in zip(angles, gains, strict=True))
    with pytest.raises(InputError, match=said):
        Deconvolver(pattern_file(tmp_path / "beam.csv", text))


def test_close_pairs_are_not_taken_for_a_wider_beam():
    scan, rng = replace(SCAN, range_bins=32), np.random.default_rng(2)
    offsets = 1.5 * np.exp(1j * rng.uniform(0, np.pi, 32))
    reflectors = [
        Reflector(24 + side * it.real, 28 + side * it.imag, n, 0.3 * np.exp(7j * rng.random()))
        for n, it in enumerate(offsets)
        for side in (-1, 1)
    ]
    deconvolver = Deconvolver(scan)
    volume = deconvolver.volume(scanned(scan, reflectors), Counter())
    assert not deconvolver.warnings and np.count_nonzero(volume) >= 60
