"""The bank's kernel against a plain reading of its tables."""

import numpy as np
import pytest

from onboard.sar.filter_bank import Bank, Recipe, design
from onboard.sar.sampling import INTERPOLATION_TAPS, Sampling
from tests.sar.reference import error_db, small_config

NARROW = {}
SQUINTED = {"squint_deg": -25}
UPSAMPLED = {"processed_beam_deg": 60, "swath_m": (100, 117)}


def plain_focus(lines, tables):
    spectrum = np.fft.fft(lines, axis=0)
    upsampling = len(tables.shifts)
    image = np.zeros((len(lines), tables.edges[-1], upsampling), complex)
    for row, index in enumerate(tables.rows):
        line = np.pad(spectrum[index], tables.padding)
        for sub_bin, shift in enumerate(tables.shifts):
            padded = np.pad(line, (INTERPOLATION_TAPS // 2 - 1, INTERPOLATION_TAPS // 2))
            shifted = np.convolve(padded, shift[::-1], "valid") if sub_bin else line
            for band, taps in enumerate(tables.taps[row]):
                first, stop = tables.edges[band : band + 2]
                read = shifted[tables.starts[row, band] :][: stop - first + len(taps) - 1]
                residual_phasors = tables.residual_phasors[row, sub_bin, : stop - first]
                image[index, first:stop, sub_bin] = (
                    np.convolve(read, taps[::-1], "valid") * residual_phasors
                )
    return np.fft.ifft(image.reshape(len(lines), -1), axis=0, norm="forward")


@pytest.mark.parametrize("keys", [NARROW, SQUINTED, UPSAMPLED])
@pytest.mark.parametrize(
    ("filters", "lines", "threads"), [(1, 64, 1), (3, 36, 1), (7, 100, 3), (19, 24, 2)]
)
def test_kernel_matches_plain_convolutions(keys, filters, lines, threads):
    sampling = Sampling(small_config(**keys))
    assert (sampling.upsampling > 1) == (keys is not NARROW)
    recipe = Recipe(sampling.beam, filters, lines, 20.0)
    bank, rng = Bank(sampling, recipe, threads), np.random.default_rng(filters)
    for _ in range(2):  # nothing of the first block may reach the second
        block = rng.normal(size=(*bank.lines.shape, 2)) @ [1, 1j]
        bank.lines[...] = block
        bank.focus()
    assert error_db(bank.image, plain_focus(block, design(sampling, recipe))) < -100
