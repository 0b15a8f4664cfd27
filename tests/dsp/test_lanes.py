"""The vector operations against NumPy."""

import numpy as np
import pytest
from numba import TypingError, njit
from numba.core import config

from onboard.dsp import lanes
from onboard.dsp.sizes import LANES


@njit
def every_operation(left, right, start, factor, out):
    a, b = lanes.load(left, start), lanes.load(right, start)
    lanes.store(out[0], start, a)
    lanes.store(out[1], start, lanes.zeros())
    lanes.store(out[2], start, a + b * factor)
    lanes.store(out[3], start, a - lanes.times_j(b))
    lanes.store(out[4], start, a * b)
    lanes.store(out[5], start, a * right[0])


@pytest.mark.parametrize("start", [0, 1, 3, 8, 13])
def test_operations_match_numpy_at_any_alignment_and_touch_nothing_else(start):
    left, right = np.random.default_rng(start).normal(size=(2, 21, 2)) @ [1, 1j]
    out = np.full((6, 21), 7, np.complex64)
    every_operation(left.astype("c8"), right.astype("c8"), start, np.float32(-1.75), out)

    wanted = np.full(out.shape, 7, complex)
    results = np.array(
        [left, 0 * left, left - 1.75 * right, left - 1j * right, left * right, left * right[0]]
    )
    wanted[:, start : start + LANES] = results[:, start : start + LANES]
    np.testing.assert_allclose(out, wanted, atol=2e-6)


@njit
def split_operations(left, right, out):
    a, b = lanes.split(lanes.load(left, 0)), lanes.split(lanes.load(right, 0))
    lanes.store(out[0], 0, a)
    lanes.store(out[1], 0, lanes.interleaved(lanes.load_split(out[0], 0) - lanes.times_j(b)))
    lanes.store(out[2], 0, lanes.interleaved(a * b + a * right[0] * np.float32(3)))


def test_split_vectors_give_the_same_results_and_do_not_mix_with_others():
    left, right = np.random.default_rng(0).normal(size=(2, LANES, 2)) @ [1, 1j]
    out = np.empty((3, LANES), np.complex64)
    split_operations(left.astype("c8"), right.astype("c8"), out)
    np.testing.assert_allclose(out[0].view("f4"), [*left.real, *left.imag], atol=1e-6)
    np.testing.assert_allclose(
        out[1:], [left - 1j * right, left * (right + 3 * right[0])], atol=4e-6
    )
    with pytest.raises(TypingError):
        njit(lambda row: lanes.store(row, 0, lanes.load(row, 0) + lanes.load_split(row, 0)))(out[0])


@pytest.mark.parametrize(
    "row", [np.zeros(16, "c16"), np.zeros(32, "c8")[::2], np.frombuffer(bytes(128), "c8")]
)
def test_a_row_of_another_type_or_layout_or_a_read_only_one_takes_no_store(row):
    with pytest.raises(TypingError):
        njit(lambda row: lanes.store(row, 0, lanes.zeros()))(row)


ALONG = {
    "load": lambda row, start: lanes.store(np.empty(LANES, "c8"), 0, lanes.load(row, start)),
    "store": lambda row, start: lanes.store(row, start, lanes.zeros()),
}
DOWN = {
    "load": lambda rows, first, count, column: lanes.store(
        np.empty(LANES, "c8"), 0, lanes.load_down(rows, first, count, column)[1]
    ),
    "store": lambda rows, first, count, column: lanes.store_down(
        rows, first, count, column, lanes.split(lanes.zeros()), lanes.split(lanes.zeros())
    ),
}


@pytest.mark.parametrize("name", ALONG)
def test_boundscheck_catches_an_overrun_of_a_row(name, monkeypatch):
    monkeypatch.setattr(config, "BOUNDSCHECK", 1)
    kernel, memory = njit(ALONG[name]), np.ones(60, "c8")
    row = memory[20:40]
    for start in (-1, -LANES, 13, 20):
        with pytest.raises(IndexError):
            kernel(row, start)
    assert (memory == 1).all()
    for start in (0, 12):
        kernel(row, start)


@pytest.mark.parametrize("name", DOWN)
def test_boundscheck_catches_an_overrun_of_a_column(name, monkeypatch):
    monkeypatch.setattr(config, "BOUNDSCHECK", 1)
    kernel, memory = njit(DOWN[name]), np.ones((30, 9), "c8")
    rows = memory[10:20, 3:6]
    for place in [(-1, 2, 0), (3, 8, 0), (10, 1, 0), (5, 0, 0), (0, 8, -1), (0, 8, 2)]:
        with pytest.raises(IndexError):
            kernel(rows, *place)
    assert (memory == 1).all()
    for place in [(0, 8, 0), (2, 8, 1), (9, 1, 1)]:
        kernel(rows, *place)


@pytest.mark.parametrize("checks", [0, 1])
def test_without_boundscheck_no_check_is_compiled(checks, monkeypatch):
    monkeypatch.setattr(config, "BOUNDSCHECK", checks)
    kernel = njit(ALONG["store"])
    kernel(np.ones(LANES, "c8"), 0)
    assert ("IndexError" in kernel.inspect_llvm(kernel.signatures[0])) == bool(checks)


@njit
def _filtered_halves(halves, taps, scales, out):
    lanes.prefetch(halves, 1 << 30)
    one, other = lanes.load_halves(halves, 0), lanes.load_halves(halves, 16)
    values = lanes.by_parts(lanes.filtered(one, other, taps), lanes.load(scales, 0))
    lanes.store(out, 0, values)
    return lanes.total(values)


def test_halves_are_filtered_scaled_and_summed_as_numpy_does():
    rng = np.random.default_rng(0)
    halves = (rng.normal(size=32).astype("f4").view("u4") >> 16).astype("u2")
    values = (halves.astype("u4") << 16).view("c8")
    taps, scales = rng.normal(size=(2, 8)).astype("f4")
    out = np.empty(8, "c8")
    total = _filtered_halves(halves, tuple(taps), lanes.paired(scales), out)
    wanted = np.correlate(values, taps)[:8] * scales
    np.testing.assert_allclose([*out, total], [*wanted, wanted.sum()], atol=1e-4)
