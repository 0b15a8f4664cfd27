import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image

from onboard.modes.stripmap.multilook import swath_m
from onboard.modes.stripmap.picture import Folding, overview
from onboard.modes.stripmap.pieces import open_leg
from onboard.stream.step import Item
from tests.modes.stripmap.scenes import NADIR, RAIL, SATELLITE, clutter, cut, run
from tests.products.exporting import export


@pytest.mark.parametrize("header", [NADIR, RAIL, SATELLITE], ids=["nadir", "rail", "satellite"])
@pytest.mark.parametrize(("side", "lines"), [(1, 300), (-1, 300), (1, 40_000)])
def test_a_picture_shows_a_point_in_clutter_unmirrored(tmp_path, header, side, lines):
    image = clutter(lines, 40)
    image[lines // 50, 30] = 100
    folder, _ = run(tmp_path, cut(image, 7001, replace(header, side=side)))
    export(folder, tmp_path / "out.png")
    near_m, far_m = swath_m(header, 40)
    layout = Folding.fitting(lines * header.azimuth_step_m, far_m - near_m)
    box = layout.box(0)
    with Image.open(tmp_path / "out.png") as page:
        grey = np.asarray(page)[box.top : box.bottom, box.left : box.right]
    y, x = np.argwhere(grey == grey.max()).mean(axis=0) + 0.5
    ground_m = np.sqrt(header.range_m(40)[30] ** 2 - header.leg.height_m**2)
    outward = (ground_m - near_m) / (far_m - near_m)
    assert grey.max() > np.median(grey) + 100
    assert x / box.width == pytest.approx(layout.panels / 50, abs=0.01)
    assert y / box.height == pytest.approx(outward if side > 0 else 1 - outward, abs=0.02)


@pytest.mark.parametrize("shape", [(1, 1), (2, 3000), (500, 1)])
@pytest.mark.parametrize("value", [0, 1])
def test_any_strip_gives_a_picture_of_a_sensible_size(tmp_path, shape, value):
    folder, _ = run(tmp_path, cut(np.full(shape, value, np.complex64), 100))
    export(folder, tmp_path / "out.png")
    with Image.open(tmp_path / "out.png") as page:
        assert 300 <= min(page.size) <= max(page.size) <= 2000


@pytest.mark.parametrize("centre", [0.0, 0.37])
@pytest.mark.parametrize("axis", [0, 1])
def test_an_enlarged_point_has_the_sidelobes_of_a_sinc(tmp_path, axis, centre):
    def response(samples):
        return np.sinc(0.8 * (samples - 30.4)) * np.exp(2j * np.pi * centre * samples)

    line = response(np.arange(64))
    header = replace(RAIL, first_range_m=10.0)
    folder, _ = run(tmp_path, cut(np.outer(line, line).astype(np.complex64), 25, header))
    power = overview(open_leg(folder), 512, 512)
    found = power.max(axis=axis) / power.max()
    expected = np.abs(response((np.arange(512) + 0.5) / 8 - 0.5)) ** 2
    assert np.allclose(np.sqrt(found), np.sqrt(expected / expected.max()), atol=0.03)


def test_ground_that_is_even_by_area_does_not_glare_at_nadir(tmp_path):
    header = replace(NADIR, first_range_m=100.12)
    range_m = header.range_m(400)
    area = range_m / np.sqrt(range_m**2 - 100**2)
    folder, _ = run(tmp_path, cut(clutter(4000, 400) * np.sqrt(area, dtype="f4"), 1000, header))
    across = overview(open_leg(folder), 10, 40).mean(axis=0)
    assert across[:4].max() < 2 * np.median(across)


def test_a_picture_marks_doubtful_pieces_and_no_others(tmp_path):
    items = cut(clutter(40_000, 40), 1000, NADIR)
    for index in range(7, 12):
        items[index] = Item(replace(items[index].header, doubtful=True), items[index].samples)
    folder, _ = run(tmp_path, items)
    export(folder, tmp_path / "out.png")
    near_m, far_m = swath_m(NADIR, 40)
    layout = Folding.fitting(40_000 * NADIR.azimuth_step_m, far_m - near_m)
    with Image.open(tmp_path / "out.png") as page:
        boxes = map(layout.box, range(layout.panels))
        above = np.hstack([np.asarray(page)[box.top - 5, box.left : box.right] for box in boxes])
    marked = np.flatnonzero(above > 200) / len(above)
    assert marked[[0, -1]] == pytest.approx([7 / 40, 12 / 40], abs=0.002)
    assert np.diff(marked).max() < 0.002


@pytest.mark.parametrize("amplitude", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("rows", [3, 70])
def test_a_pixel_of_many_cells_shows_their_root_mean_square_power(tmp_path, amplitude, rows):
    header = replace(RAIL, first_line=0, first_range_m=10.0)
    power = np.tile([1.0] * 4 + [7.0] * 4, 2100)[:, None] * np.ones(40)
    image = (amplitude * np.sqrt(power)).astype(np.complex64)
    folder, _ = run(tmp_path, cut(image, 1000, header))
    np.testing.assert_allclose(overview(open_leg(folder), rows, 10), 5 * amplitude**2, rtol=1e-3)


def test_stripes_run_on_from_piece_to_piece(tmp_path):
    # Two tones leave two gaps, and a trace of noise in either makes the other the deeper.
    bins = np.arange(64)
    image = np.tile(np.cos(0.4 * np.pi * bins), (4000, 1)).astype(np.complex64)
    in_low_gap = np.abs(np.fft.fftfreq(64)) < 0.2
    for rows, gap in ((image[:2000], in_low_gap), (image[2000:], ~in_low_gap)):
        rows += np.fft.ifft(gap * np.random.default_rng(0).normal(0, 1, rows.shape))
    image *= np.hanning(64)
    folder, _ = run(tmp_path, cut(image, 2000, replace(RAIL, first_line=0, first_range_m=10.0)))
    before, after = overview(open_leg(folder), 2, 256)
    assert np.corrcoef(before, after)[0, 1] > 0.95
