"""The row transform against NumPy's, in float64."""

import numpy as np
import pytest

from onboard.dsp.row_fft import RowTransform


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


@pytest.mark.parametrize(("length", "samples"), [(8, 8), (200, 77), (1536, 1536)])
def test_picks_near_zero_come_from_half_the_samples_and_take_in_no_alias(length, samples):
    picks = np.arange(-int(0.11 * length), int(0.11 * length) + 1).repeat(2)
    transform = RowTransform(length, picks, np.ones(len(picks)))
    assert len(transform._plan.places) == length // 2
    tones = np.exp(2j * np.pi * np.outer(np.arange(length), np.arange(samples)) / length)
    out = np.empty((length, len(picks)), np.complex64)
    transform.apply(tones.astype("c8"), out)
    assert abs(out - np.fft.fft(tones, length)[:, picks]).max() < 1e-3 * samples


def test_rows_that_would_overrun_are_refused():
    with pytest.raises(ValueError, match="cannot transform"):
        RowTransform(8, [0, 1], [1, 1]).apply(np.zeros((1, 9), "c8"), np.zeros((1, 2), "c8"))
