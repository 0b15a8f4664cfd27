import numpy as np
import pytest
from numpy.testing import assert_allclose

from onboard.errors import InputError
from tests.sources.recordings.reading import SAMPLES, noise, read, stored_as

PULSES = noise(500, SAMPLES)


@pytest.mark.parametrize(
    ("suffix", "datatype"), [("cfile", "cf32"), ("CS16", "ci16"), ("cu8", "cu8"), ("sc8", "ci8")]
)
def test_the_suffix_gives_the_format(tmp_path, suffix, datatype):
    (tmp_path / f"a.{suffix}").write_bytes(stored_as(PULSES, datatype))
    assert_allclose(read(tmp_path / f"a.{suffix}").pulses, PULSES, atol=0.006)


def test_an_unknown_suffix_asks_for_the_format(tmp_path):
    (tmp_path / "a.bin").write_bytes(PULSES.tobytes())
    with pytest.raises(InputError, match=r"recording\.format"):
        read(tmp_path / "a.bin")


@pytest.mark.parametrize("level", [0.3, 1])
@pytest.mark.parametrize(
    ("true", "declared"),
    [
        ("ci16_le", "cf32_le"),
        ("cf32_le", "ci16_le"),
        ("cf32_be", "cf32_le"),
        ("cf32_le", "cf64_le"),
        ("cf64_le", "cf32_le"),
        ("ci16_be", "ci16_le"),
        ("cu16_le", "ci16_le"),
        ("ci16_le", "ci8"),
        ("cu8", "ci8"),
        ("ci8", "cu8"),
        ("cu8", "cf32_le"),
        ("cu8", "ci16_le"),
        ("cf32_le", "cu8"),
    ],
)
def test_a_wrong_format_gets_a_warning(tmp_path, true, declared, level):
    path = tmp_path / "a.bin"
    path.write_bytes(stored_as(level * PULSES, true))
    assert "may be wrong" in read(path, format=declared).warnings
    assert not read(path, format=true).warnings


@pytest.mark.parametrize("datatype", ["cf32_le", "cf64_le", "ci32_le", "ci16_le", "ci8", "cu8"])
@pytest.mark.parametrize(
    "pulses",
    [
        0 * PULSES,
        0.01 * PULSES,
        10 * PULSES,
        0.1 * PULSES + 0.5,
        0.9 * np.exp(0.1234j * np.arange(PULSES.size)).astype("c8"),
    ],
    ids=["silent", "faint", "clipped", "offset", "tone"],
)
def test_unusual_echoes_in_the_right_format_get_no_warning(tmp_path, pulses, datatype):
    (tmp_path / "a.bin").write_bytes(stored_as(pulses, datatype))
    assert not read(tmp_path / "a.bin", format=datatype).warnings


@pytest.mark.parametrize("bits", [10, 12, 14])
def test_a_narrow_unsigned_converter_gets_a_warning_of_its_offset(tmp_path, bits):
    path = tmp_path / "a.bin"
    (2 ** (bits - 1) * (1 + PULSES.real)).astype("<u2").tofile(path)
    assert "remove_leakage" in read(path, format="ru16_le").warnings
    assert not read(path, {"remove_leakage": True}, format="ru16_le").warnings
