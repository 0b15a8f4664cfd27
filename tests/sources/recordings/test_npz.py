import numpy as np
import pytest

from onboard.errors import InputError
from tests.sources.recordings.reading import SAMPLES, noise, read

PULSES = noise(9, SAMPLES)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
def test_the_array_that_fits_is_read(tmp_path, save, order):
    save(tmp_path / "a.npz", prf=20, echoes=np.asarray(PULSES, order=order), time=np.arange(30))
    assert np.array_equal(read(tmp_path / "a.npz", format="cf32_le").pulses, PULSES)


def test_of_two_that_fit_the_config_names_one(tmp_path):
    np.savez(tmp_path / "a.npz", one=0 * PULSES, two=PULSES)
    with pytest.raises(InputError, match=r"recording\.variable"):
        read(tmp_path / "a.npz")
    assert np.array_equal(read(tmp_path / "a.npz", variable="two").pulses, PULSES)


def test_an_archive_that_is_cut_misnamed_or_pickled_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", PULSES)
    np.savez(tmp_path / "objects.npz", PULSES.astype(object))
    data = (tmp_path / "a.npz").read_bytes()
    (tmp_path / "cut.npz").write_bytes(data[:500])
    (tmp_path / "a.bin").write_bytes(data)
    for name, cause in {"cut.npz": "cut short", "a.bin": "zip", "objects.npz": "object"}.items():
        with pytest.raises(InputError, match=f"{name} .*{cause}"):
            read(tmp_path / name, format="cf32_le")


def test_i_and_q_in_two_arrays_are_to_be_joined(tmp_path):
    np.savez(tmp_path / "a.npz", I=PULSES.real, Q=PULSES.imag, prf=20)
    with pytest.raises(InputError, match="one complex array"):
        read(tmp_path / "a.npz")
