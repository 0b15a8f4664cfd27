"""The FFT and the phasors, against NumPy in float64."""

import numpy as np
import pytest

from onboard.dsp import fft
from onboard.dsp.lanes import fill_phasors
from tests.sar.reference import error_db


@pytest.mark.parametrize("length", [4, 8, 12, 20, 32, 60, 1024, 5400])
@pytest.mark.parametrize("inverse", [False, True])
def test_only_the_chosen_columns_are_transformed(length, inverse):
    block = fft.aligned_zeros(length, 32)
    block[...] = np.random.default_rng(length).normal(size=(length, 32, 2)) @ [1, 1j]
    wanted = block.astype(complex)
    part = wanted[:, 8:24]
    part[...] = np.fft.ifft(part, axis=0) * length if inverse else np.fft.fft(part, axis=0)
    fft.transform_columns(block, 8, 24, inverse, fft.plan(length), fft.strip_for(length))
    assert error_db(block, wanted) < -110


def test_a_length_with_a_large_prime_is_refused():
    with pytest.raises(ValueError, match="prime"):
        fft.plan(56)


def test_phasors_are_true_over_many_cycles():
    values = np.linspace(-40, 40, 10007, dtype=np.float32)
    found = np.empty(len(values), np.complex64)
    fill_phasors(values, np.float32(0.5), found)
    assert error_db(found, np.exp(1j * np.pi * values.astype(float))) < -95
