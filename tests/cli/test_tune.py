import re

import numpy as np
import pytest
from scipy.io import wavfile

from onboard.modes.registry import load_config
from tests.cli.command import call
from tests.tuning.bench import CONFIG, PRF_HZ, PULSES, TIME_S, beats, nav, saved, straight, swaying


def test_it_writes_a_config_for_any_folder_and_a_page_that_stands_alone(tmp_path):
    recording, given = saved(tmp_path, beats(swaying(TIME_S)))
    recording = recording.rename(tmp_path / "<b>.npy")
    nav(tmp_path, swaying, 0.6)
    flags = "--config", given.name, "--set", "platform.nav=nav.csv"
    output = call("tune", recording.name, *flags, cwd=tmp_path)
    assert "Clock offset: changed" in output and "Warning" not in output
    assert given.read_text() == CONFIG

    platform = load_config(tmp_path / "tuned/radar.toml").platform
    assert platform.nav == str(tmp_path / "nav.csv")
    assert platform.nav_offset_s == pytest.approx(0.6, abs=0.01)
    page = (tmp_path / "tuned/report.html").read_text()
    assert "&lt;b&gt;.npy" in page and page.count("<svg") == 7
    assert set(re.findall(r'(?:href|src)="(\w+):', page)) == {"data"}
    widths_m = re.findall(r"is ([\d.]+) m wide at −3 dB, and the ideal is ([\d.]+) m", page)
    assert [float(found) / float(ideal) for found, ideal in widths_m] == pytest.approx(
        [1, 1], abs=0.1
    )


def test_several_files_are_tuned_as_one_flight(tmp_path):
    (tmp_path / "radar.toml").write_text(CONFIG)
    for number, part in enumerate(np.split(beats(straight(TIME_S)).conj(), 10), 1):
        np.save(tmp_path / f"part_{number}.npy", part)
    names = sorted(path.name for path in tmp_path.glob("part_*"))
    output = call("tune", *names, "--config", "radar.toml", cwd=tmp_path)
    assert "from 0.0 to 8.0 s" in output
    assert load_config(tmp_path / "tuned/radar.toml").radar.conjugate


def test_a_sound_cards_sweeps_are_tuned(tmp_path):
    (tmp_path / "radar.toml").write_text(CONFIG)
    periods = np.zeros((PULSES, 128_000 // PRF_HZ, 2), np.float32)
    periods[:, 100:900, 0] = 1
    periods[:, 100:228, 1] = beats(straight(TIME_S, 8.8)).real / 20
    wavfile.write(tmp_path / "flight.wav", 128_000, periods.reshape(-1, 2))
    flags = "--config", "radar.toml", "--set", "image.far_m=85"
    call("tune", "flight.wav", *flags, cwd=tmp_path)
    speed_m_s = load_config(tmp_path / "tuned/radar.toml").platform.speed_m_s
    assert speed_m_s == pytest.approx(8.8, rel=0.01)


def test_a_clock_offset_that_was_found_is_not_asked_for(tmp_path):
    recording, given = saved(tmp_path, beats(swaying(TIME_S)))
    nav(tmp_path, swaying, 1.9e9)  # seconds since 1970, from 4 s before the first pulse
    flags = "--config", given.name, "--set", "platform.nav=nav.csv"
    output = call("tune", recording.name, *flags, cwd=tmp_path)
    assert "Clock offset: changed" in output and "Warning" not in output
    platform = load_config(tmp_path / "tuned/radar.toml").platform
    assert platform.nav_offset_s == pytest.approx(1.9e9, abs=0.01)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--out", "."], "would be written over"),
        (["--reflector", "3,4"], "should be a range"),
        (["--reflector", "70", "--nadir"], "not both"),
        (["--cross-section-m2", "10"], "needs --reflector"),
        (["--from-s", "nan"], "is not a time"),
    ],
)
def test_mistakes_are_named(tmp_path, flags, cause):
    (tmp_path / "radar.toml").write_text(CONFIG)
    assert cause in call("tune", "a.npy", "--config", "radar.toml", *flags, status=2, cwd=tmp_path)
