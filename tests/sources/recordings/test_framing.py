"""Properties that hold for any way of splitting, cutting or damaging a recording."""

import os
import tarfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import wavfile

from onboard.errors import InputError
from tests.sources.recordings import test_arrays
from tests.sources.recordings.reading import SAMPLES, noise, read, save_sigmf


@pytest.mark.parametrize("seed", range(60))
def test_every_recorded_sample_keeps_its_place_in_time(tmp_path, seed):
    rng = np.random.default_rng(seed)
    channels, counter = int(rng.integers(1, 4)), int(rng.integers(10**12))
    timeline = noise(2000, channels)
    captures, data, place, stored = [], b"", 0, 0
    for index in range(rng.integers(1, 8)):
        gap = int(rng.choice([0, 1, SAMPLES, rng.integers(100)])) if index else 0
        count, header = int(rng.integers(1, 90)) + (0 if index else 40), int(rng.integers(4))
        timeline[place : place + gap] = np.nan
        place += gap
        captures.append(
            {"sample_start": stored, "global_index": counter + place, "header_bytes": header}
        )
        data += bytes(header) + timeline[place : place + count].tobytes()
        place, stored = place + count, stored + count
    channel, skip, seek, batch = rng.integers([0, 0, 0, 1], [channels, 20, 3, 9]).tolist()
    path = save_sigmf(tmp_path, data, captures, num_channels=channels)
    got = read(path, channel=channel, skip_samples=skip, seek=seek, batch=batch)

    count = (place - skip) // SAMPLES
    expected = timeline[skip : skip + count * SAMPLES, channel].reshape(count, SAMPLES)
    assert got.numbers == sorted(set(got.numbers))
    assert_array_equal(got.pulses.reshape(-1, SAMPLES), expected[got.numbers])
    assert np.isnan(expected[sorted(set(range(seek, count)) - set(got.numbers))]).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_cut_anywhere_leaves_the_whole_pulses(tmp_path, seed):
    pulses = noise(30, SAMPLES)
    size = np.random.default_rng(seed).integers(pulses[0].nbytes, pulses.nbytes)
    got = read(save_sigmf(tmp_path, pulses.tobytes()[:size]))
    assert_array_equal(got.pulses, pulses[: size // pulses[0].nbytes])
    assert ("cut short" in got.warnings) == bool(size % pulses[0].nbytes)


def save_wav(folder, pulses):
    wavfile.write(folder / "a.wav", 48000, pulses.view("f4").reshape(-1, 2))
    return folder / "a.wav"


def save_metadata(folder, pulses):
    return save_sigmf(folder, pulses.tobytes())


def save_archive(folder, pulses):
    save_sigmf(folder, pulses.tobytes())
    with tarfile.open(folder / "a.sigmf.gz", "w:gz") as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            archive.add(folder / name, name)
    return folder / "a.sigmf.gz"


@pytest.mark.parametrize(
    "save",
    [
        test_arrays.save_npy,
        test_arrays.save_mat,
        test_arrays.save_mat_7_3,
        save_wav,
        save_metadata,
        save_archive,
    ],
)
def test_a_cut_in_any_container_gives_true_pulses_or_names_the_file(tmp_path, save):
    pulses = noise(4, SAMPLES)
    path = save(tmp_path, pulses)
    size = path.stat().st_size
    for cut in range(size, -1, -1 - size // 150):
        os.truncate(path, cut)
        try:
            got = read(path)
        except InputError as error:
            assert cut < size and path.name in str(error)
        else:
            assert_array_equal(got.pulses, pulses[: len(got.pulses)])
            assert len(got.pulses) == len(pulses) or "cut short" in got.warnings
