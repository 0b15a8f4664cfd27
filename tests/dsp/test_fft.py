"""The row transform against NumPy's, in float64."""

import numpy as np
import pytest

from onboard.dsp.fft import RowTransform


@pytest.mark.parametrize("seed", range(20))
def test_any_strides_counts_and_picks(seed):
    rng = np.random.default_rng(seed)
    length = int(rng.choice([8, 24, 40, 96, 400, 1080]))
    count, samples = rng.integers(1, 20), rng.integers(0, length + 1)
    step = rng.choice([1, 2, -1])
    memory = rng.standard_normal((2 * count, 4 * length), np.float32).view(np.complex64)
    rows = memory[::2, ::step][:, :samples]
    picks = rng.integers(-length, length, 34)
    weights = np.exp(1j * rng.uniform(0, 7, len(picks)))
    out = np.full((count + 2, len(picks)), 7, np.complex64)

    RowTransform(length, picks, weights).apply(rows, out[1:-1])

    padded = np.pad(rows.astype(complex), [(0, 0), (0, length - samples)])
    np.testing.assert_allclose(out[1:-1], np.fft.fft(padded)[:, picks] * weights, atol=1e-4)
    assert (out[[0, -1]] == 7).all()


def test_rows_that_would_overrun_are_refused():
    with pytest.raises(ValueError, match="cannot transform"):
        RowTransform(8, [0, 1], [1, 1]).apply(np.zeros((1, 9), "c8"), np.zeros((1, 2), "c8"))
