import json
import os
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_allclose, assert_array_equal

from onboard.errors import InputError
from onboard.modes.registry import config_from_tables, load_config
from onboard.sources.recordings import sigmf_writer
from onboard.sources.recordings.sigmf import embedded_tables
from onboard.sources.recordings.sigmf_writer import SigmfWriter
from tests.sources.recordings.reading import SAMPLES, config, noise, read, save_sigmf, stored_as

NUMBERS = [f"{n}_{o}" for n in ("f32", "f64", "i32", "i16", "u32", "u16") for o in ("le", "be")]
FORMATS = [domain + number for domain in "cr" for number in (*NUMBERS, "i8", "u8")]


@pytest.mark.parametrize("datatype", FORMATS)
def test_every_sample_format_reads_as_the_sigmf_library_reads_it(tmp_path, datatype):
    pulses = noise(200, SAMPLES) if datatype[0] == "c" else noise(200, SAMPLES).real
    path = save_sigmf(tmp_path, stored_as(pulses, datatype), datatype=datatype)
    got = read(path)
    assert_allclose(got.pulses, pulses, atol=0.006)
    assert_allclose(got.pulses.ravel(), sigmf.fromfile(str(path)).read_samples(), atol=1e-6)
    assert not got.warnings


def test_one_of_several_channels_is_read(tmp_path):
    samples = noise(5 * SAMPLES, 3)
    path = save_sigmf(tmp_path, samples.tobytes(), num_channels=3)
    theirs = sigmf.fromfile(str(path)).read_samples()
    assert_array_equal(read(path, channel=2).pulses.ravel(), theirs[:, 2])
    assert "using channel 0" in read(path).warnings
    with pytest.raises(InputError, match=r"recording\.channel = 3"):
        read(path, channel=3)


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf-data", "a"])
def test_either_file_or_their_stem_names_the_recording(tmp_path, name):
    save_sigmf(tmp_path, noise(4, SAMPLES).tobytes())
    assert_array_equal(read(tmp_path / name).pulses, noise(4, SAMPLES))


def test_a_dataset_in_another_format_loses_its_headers_and_trailer(tmp_path):
    pulses = noise(4, SAMPLES)
    (tmp_path / "b.dat").write_bytes(b"head" + pulses[:1].tobytes() + b"h" + pulses[1:].tobytes())
    with (tmp_path / "b.dat").open("ab") as file:
        file.write(b"end")
    captures = [
        {"sample_start": 500, "header_bytes": 4},
        {"sample_start": 500 + SAMPLES, "header_bytes": 1},
    ]
    got = read(save_sigmf(tmp_path, b"", captures, dataset="b.dat", trailing_bytes=3, offset=500))
    assert_array_equal(got.pulses, pulses)
    assert not got.warnings


@pytest.mark.parametrize(
    ("second", "warning"),
    [({"global_index": 3}, "goes back"), ({"frequency": 2e9}, "core:frequency")],
)
def test_captures_that_do_not_follow_on_get_a_warning(tmp_path, second, warning):
    captures = [{"sample_start": 0, "frequency": 1e9}, {"sample_start": SAMPLES} | second]
    got = read(save_sigmf(tmp_path, noise(4, SAMPLES).tobytes(), captures))
    assert_array_equal(got.pulses, noise(4, SAMPLES))
    assert warning in got.warnings


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_that_the_sigmf_library_writes(tmp_path, ending):
    pulses = noise(300, SAMPLES)
    recording = sigmf.fromfile(str(save_sigmf(tmp_path, pulses.tobytes())))
    recording.tofile(tmp_path / f"packed{ending}")
    assert_array_equal(read(tmp_path / f"packed{ending}").pulses, pulses)
    assert_array_equal(read(tmp_path / f"packed{ending}", seek=290).pulses, pulses[290:])


@pytest.mark.parametrize(("ending", "mode"), [("", "w"), (".gz", "w:gz"), (".xz", "w:xz")])
def test_an_archive_cut_short_gives_its_whole_pulses(tmp_path, ending, mode):
    pulses = noise(2000, SAMPLES)
    save_sigmf(tmp_path, pulses.tobytes())
    path = tmp_path / f"cut.sigmf{ending}"
    with tarfile.open(path, mode) as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            archive.add(tmp_path / name, f"a/{name}")
    os.truncate(path, path.stat().st_size // 2)
    got = read(path)
    assert 800 < len(got.pulses) < 1200
    assert_array_equal(got.pulses, pulses[: len(got.pulses)])
    assert "cut short" in got.warnings


def test_an_archive_of_two_recordings_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "two.sigmf.zip", "w") as archive:
        archive.writestr("a.sigmf-meta", "{}")
        archive.writestr("b.sigmf-meta", "{}")
    with pytest.raises(InputError, match="2 recordings"):
        read(tmp_path / "two.sigmf.zip")


@pytest.mark.parametrize(
    ("about", "cause"),
    [
        ({"datatype": "cf16_le"}, "core:datatype"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"dataset": "gone.dat"}, "gone.dat is missing"),
        ({"dataset": "gone.dat", "metadata_only": True}, "core:metadata_only"),
        ({"dataset": "../a.dat"}, "same folder"),
        ({"extensions": [{"name": "odd", "version": "1", "optional": False}]}, "extension odd"),
    ],
)
def test_unusable_metadata_is_refused_by_name(tmp_path, about, cause):
    with pytest.raises(InputError, match=cause):
        read(save_sigmf(tmp_path, noise(4, SAMPLES).tobytes(), **about))


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
@pytest.mark.parametrize("max_captures", [1, 10])
def test_what_is_written_is_valid_and_keeps_its_gaps(tmp_path, monkeypatch, dtype, max_captures):
    monkeypatch.setattr(sigmf_writer, "MAX_CAPTURES", max_captures)
    pulses = noise(9, SAMPLES) if dtype == np.complex64 else noise(9, SAMPLES).real
    with SigmfWriter(tmp_path / "a", config(), dtype) as writer:
        writer.write(2, pulses[2:4])
        writer.write(7, pulses[7:])
    sigmf.validate.validate(json.loads(writer.meta_path.read_text()))
    sigmf.fromfile(str(writer.meta_path)).validate()
    got = read(writer.meta_path)
    whole = np.isfinite(got.pulses).all(axis=1)
    assert np.array(got.numbers)[whole].tolist() == [2, 3, 7, 8]
    assert_array_equal(got.pulses[whole], pulses[[2, 3, 7, 8]])
    assert config_from_tables(embedded_tables(writer.meta_path)) == config()


def test_a_recording_is_never_overwritten(tmp_path):
    path = save_sigmf(tmp_path, b"precious")
    with pytest.raises(InputError, match="already exists"):
        SigmfWriter(path, config(), np.complex64)
    assert path.with_suffix(".sigmf-data").read_bytes() == b"precious"


@pytest.mark.parametrize(
    ("keys", "version"),
    [({}, "1.0.0"), ({"radar.pulses_per_frame": 8, "radar.frame_s": 0.25}, "2.0.0")],
)
def test_only_pulses_in_frames_have_format_2(keys, version, tmp_path):
    with SigmfWriter(tmp_path / "a", load_config("reference", keys), np.complex64) as writer:
        stored = json.loads(writer.meta_path.read_text())
    assert stored["global"]["core:extensions"][0]["version"] == version
    assert embedded_tables(writer.meta_path)
