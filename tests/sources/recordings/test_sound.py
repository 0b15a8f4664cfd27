"""WAV files, and sweeps cut by a sync channel."""

import os
import wave

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile
from scipy.signal import lfilter

from onboard.errors import InputError
from tests.sources.recordings.reading import SAMPLES, noise, read

FMCW = {"waveform": "fmcw", "pulse_s": 0.02, "samples_per_pulse": 900, "prf_hz": 25}
FMCW |= {"bandwidth_hz": 1e8}
BEAT = 0.05  # cycles a sample


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_integer_stereo_is_i_and_q(tmp_path, width):
    pulses = noise(200, SAMPLES)
    levels = np.round(pulses.view("f4") * 2.0 ** (8 * width - 1)) + (128 if width == 1 else 0)
    with wave.open(str(tmp_path / "a.WAV"), "wb") as file:
        file.setparams((2, width, 48000, 0, "NONE", ""))
        file.writeframes(levels.astype("<i4").view("u1").reshape(-1, 4)[:, :width].tobytes())
    got = read(tmp_path / "a.WAV")
    assert_allclose(got.pulses, pulses, atol=2.0 ** (1 - 8 * width) + 1e-7)
    assert not got.warnings


def test_a_cut_and_another_sample_rate_get_warnings(tmp_path):
    pulses, path = noise(6, SAMPLES).real, tmp_path / "a.wav"
    wavfile.write(path, 44100, pulses.ravel())
    os.truncate(path, path.stat().st_size - 5)
    got = read(path)
    assert_array_equal(got.pulses, pulses[:5])
    assert "cut short" in got.warnings
    assert "44100 Hz" in got.warnings


def sound_card(folder, *, period=1920.0, first=700.0, side=0, sign=1, silent=slice(0)):
    """50 sweeps, through a band-limited input that blocks DC."""
    phase = (np.arange(round(first + 49.7 * period)) - first + period / 4) % period - period / 4
    square = np.tanh(phase + 0.5) * np.tanh(period / 2 - phase)
    square[silent] = -1
    sync = sign * 0.3 * lfilter([1, -1], [1, -0.998], square + 1)
    sync += np.random.default_rng(0).normal(0, 0.002, len(sync))
    channels = [sync, 0.5 * np.cos(2 * np.pi * BEAT * phase)][:: -1 if side else 1]
    wavfile.write(folder / "a.wav", 48000, (np.stack(channels, 1) * 32767).astype("i2"))
    return folder / "a.wav"


def assert_aligned(pulses):
    expected = 0.5 * np.cos(2 * np.pi * BEAT * np.arange(900))
    assert abs(pulses - expected).max() < 0.02  # an eighth of a sample


@pytest.mark.parametrize("seed", range(6))
def test_sweeps_follow_a_sync_that_runs_off_the_sample_clock(tmp_path, seed):
    rng = np.random.default_rng(seed)
    period, first = rng.uniform(1850, 2000), rng.uniform(20, 800)
    got = read(sound_card(tmp_path, period=period, first=first, side=seed % 2), FMCW)
    assert got.numbers == list(range(50))
    assert_aligned(got.pulses)
    assert f"channel {seed % 2} " in got.warnings
    assert ("sweeps a second" in got.warnings) == (abs(1920 / period - 1) > 0.01)


def test_a_falling_edge_and_a_seek(tmp_path):
    got = read(sound_card(tmp_path, sign=-1), FMCW, sync_channel=0, sync_edge="falling", seek=40)
    assert got.numbers == list(range(40, 50))
    assert_aligned(got.pulses)
    assert not got.warnings


def test_sweeps_without_sync_keep_their_place(tmp_path):
    path = sound_card(tmp_path, silent=slice(10 * 1920, 13 * 1920))
    got = read(path, FMCW, sync_channel=0)
    assert got.numbers == [*range(10), *range(13, 50)]
    assert_aligned(got.pulses)


def test_a_sync_channel_without_a_square_wave_is_refused(tmp_path):
    with pytest.raises(InputError, match="no square wave"):
        read(sound_card(tmp_path), FMCW, sync_channel=1)


def test_stereo_fmcw_without_sync_is_i_and_q(tmp_path):
    pulses = noise(50, 900)
    wavfile.write(tmp_path / "a.wav", 48000, pulses.view("f4").reshape(-1, 2))
    assert_array_equal(read(tmp_path / "a.wav", FMCW).pulses, pulses)
