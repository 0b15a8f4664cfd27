import numpy as np
import pytest
from numpy.testing import assert_allclose

from onboard.errors import InputError
from tests.sources.recordings.reading import SAMPLES, noise, read

PULSES = noise(10, SAMPLES)


def save(folder, lines):
    (folder / "a.csv").write_text("\n".join(lines))
    return folder / "a.csv"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{i},{q}"),
        ("I;Q", "{i};{q}"),
        ("Q,I", "{q},{i}"),
        ("Time[s]\tI\tQ", "{t}\t{i}\t{q}"),
        ("imag,real,time,note", "{q},{i},{t},ok"),
        ("time,I,Q", "12:00:01,{i},{q}"),
        ("Zeit,I,Q", "{t},{i},{q}"),
        ("", "{t} {i} {q}"),
        ("t (s) Q (V) I (V)", "{t} {q} {i}"),
        ("Model,scope\nRate,48000\ntime,Q,I\ns,V,V", "{t},{q},{i}"),
        ("0,1", "{i},{q}"),
        ("", "({i}{q:+}j)"),
        ("", "{i}+{q}i"),
    ],
)
def test_a_sample_on_each_row(tmp_path, header, row):
    rows = [row.format(t=n / 48000, i=z.real, q=z.imag) for n, z in enumerate(PULSES.ravel())]
    got = read(save(tmp_path, [header, *rows]))
    assert_allclose(got.pulses, PULSES, atol=1e-7)
    assert not got.warnings


def test_one_column_with_decimal_commas_is_not_two(tmp_path):
    rows = [f"{value:.6f}".replace(".", ",") for value in PULSES.real.ravel()]
    assert_allclose(read(save(tmp_path, rows)).pulses, PULSES.real, atol=1e-6)


@pytest.mark.parametrize("place", [0, 1, 9])
@pytest.mark.parametrize("damaged", ["1,2,3", "1," * 20, "1," * 15 + "oops", "#DIV/0!" + ",1" * 15])
def test_a_damaged_row_costs_only_its_pulse(tmp_path, place, damaged):
    rows = [",".join(map(str, pulse)) for pulse in PULSES.real]
    rows[place] = damaged
    expected = PULSES.real.copy()
    expected[place] = np.nan
    got = read(save(tmp_path, rows))
    assert_allclose(got.pulses, expected)
    assert f"line {place + 1}" in got.warnings


def test_a_mark_that_may_mean_thousands_gets_a_warning(tmp_path):
    assert (
        "1.234 in line 1 is read as a decimal" in read(save(tmp_path, ["1.234;987"] * 32)).warnings
    )


@pytest.mark.parametrize("header", ["", "I,Q"])
@pytest.mark.parametrize("damaged", ["n/a,0.5", "#N/A,#N/A", "0.5,NULL"])
def test_a_damaged_first_sample_does_not_shift_the_rest(tmp_path, header, damaged):
    rows = [f"{z.real},{z.imag}" for z in PULSES.ravel()]
    got = read(save(tmp_path, [header, damaged, *rows[1:]]))
    assert np.isnan(got.pulses[0, 0])
    assert_allclose(got.pulses[1:], PULSES[1:])


@pytest.mark.parametrize("indexed", [False, True])
def test_numbered_columns_are_no_pulse(tmp_path, indexed):
    rows = [["", *range(SAMPLES)], *([n, *pulse] for n, pulse in enumerate(PULSES.real))]
    lines = [",".join(map(str, row[not indexed :])) for row in rows]
    assert_allclose(read(save(tmp_path, lines)).pulses, PULSES.real)


def test_joined_files_may_repeat_their_header(tmp_path):
    rows = [f"{z.real},{z.imag}" for z in PULSES.ravel()]
    lines = ["I,Q", *rows[:40], "\ufeffI,Q", *rows[40:]]
    assert_allclose(read(save(tmp_path, lines)).pulses, PULSES)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [("Magnitude,Phase (rad)", "1,0.5", "as I and Q"), ("I,Q", "0.5,", "no numbers under 'q'")],
)
def test_columns_that_are_not_i_and_q_are_refused(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, [header, *[row] * 32]))


def test_prose_is_refused(tmp_path):
    with pytest.raises(InputError, match="no rows of numbers"):
        read(save(tmp_path, ["Flown on Monday", "in light wind"]))
