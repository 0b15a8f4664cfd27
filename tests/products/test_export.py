import tracemalloc

import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image

from onboard.errors import InputError
from onboard.imaging.flow import Item
from onboard.products.ground import swath_m
from onboard.products.pictures.leg import Layout
from onboard.products.pictures.overview import overview
from onboard.products.reader import open_leg
from onboard.products.strip import longest_leg, strip_of
from tests.products.exports.strips import export
from tests.products.scenes import NADIR, RAIL, SATELLITE, clutter, cut, run


def arrays(folder, leg=None):
    export(folder, folder.path / "out.NPZ", leg)
    with np.load(folder.path / "out.NPZ") as archive:
        return dict(archive)


def test_the_file_the_reader_and_the_pieces_agree(tmp_path):
    eastward = replace(SATELLITE.leg, heading_rad=np.pi / 2, east_m=10.0)
    image = clutter(300, 40)
    items = cut(image, 100, replace(SATELLITE, leg=eastward))
    del items[1]
    image[100:200] = 0
    folder, _ = run(tmp_path, items)
    found = arrays(folder)
    assert found["image"].dtype == np.complex64
    assert np.array_equal(found["image"], image)
    assert np.allclose(found["azimuth_m"], (np.arange(300) - 541) * 5.6)
    assert np.allclose(found["east_m"], 10 + found["azimuth_m"][:, None], rtol=0, atol=1e-6)
    assert (found["north_m"] < 0).all()
    assert np.allclose(np.hypot(found["north_m"], 798e3), found["range_m"], rtol=0, atol=1e-6)
    for strip in (open_leg(folder).strip(), strip_of(longest_leg(iter(items)))):
        assert all(np.array_equal(getattr(strip, name), found[name]) for name in found)


def test_a_strip_is_built_from_a_reused_buffer(tmp_path):
    image = clutter(30, 8)
    folder, _ = run(tmp_path, cut(image, 10))
    assert np.array_equal(strip_of(longest_leg(open_leg(folder).items())).image, image)


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[:1000],
    "no end": lambda data: data[:-20],
    "array header": lambda data: data[:20] + b"(((" + data[23:],
    "samples": lambda data: data[:5120] + bytes(512) + data[5632:],
    "place": lambda data: data.replace(b'"first_line":-441', b'"first_line":9441'),
    "grid": lambda data: data.replace(b'"range_step_m":0.24', b'"range_step_m":0.25'),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_piece_costs_only_itself(tmp_path, caplog, kind):
    image = clutter(300, 20)
    folder, _ = run(tmp_path, cut(image, 100))
    path = open_leg(folder).pieces[1].path
    path.write_bytes(DAMAGE[kind](path.read_bytes()))
    image[100:200] = 0
    assert np.array_equal(arrays(folder)["image"], image)
    assert path.name in caplog.text


def test_the_longest_leg_is_the_default(tmp_path, caplog):
    second = replace(NADIR, leg=replace(NADIR.leg, number=1))
    items = cut(clutter(50, 20), 50) + cut(clutter(80, 20), 40, second)
    folder, _ = run(tmp_path, items)
    assert len(arrays(folder, 0)["image"]) == 50
    assert not caplog.text
    assert len(arrays(folder)["image"]) == len(strip_of(longest_leg(items)).image) == 80
    assert "longest, leg 1" in caplog.text
    with pytest.raises(InputError, match="no leg 5; the legs are 0, 1"):
        arrays(folder, 5)


def test_mistakes_are_named(tmp_path):
    empty, _ = run(tmp_path / "empty", [])
    with pytest.raises(InputError, match="no image"):
        arrays(empty)
    folder, _ = run(tmp_path / "run", cut(clutter(9, 9), 9))
    (tmp_path / "folder.png").mkdir()
    causes = {"a.jpg": r"\.npz or \.png", "absent/a.npz": "No such", "folder.png": "not a file"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            export(folder, tmp_path / name)


@pytest.mark.parametrize(("name", "limit_mib"), [("out.npz", 4), ("out.png", 24)])
def test_memory_is_far_below_the_size_of_the_strip(tmp_path, name, limit_mib):
    samples = clutter(500, 100)
    lines = (0, 500, 40_000 if name == "out.npz" else 4_000_000)
    folder, _ = run(tmp_path, [Item(replace(NADIR, first_line=line), samples) for line in lines])
    tracemalloc.start()
    export(folder, tmp_path / name)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    (tmp_path / name).unlink()
    assert peak < limit_mib << 20


@pytest.mark.parametrize("header", [NADIR, RAIL, SATELLITE], ids=["nadir", "rail", "satellite"])
@pytest.mark.parametrize(("side", "lines"), [(1, 300), (-1, 300), (1, 40_000)])
def test_a_picture_shows_a_point_in_clutter_unmirrored(tmp_path, header, side, lines):
    image = clutter(lines, 40)
    image[lines // 50, 30] = 100
    folder, _ = run(tmp_path, cut(image, 7001, replace(header, side=side)))
    export(folder, tmp_path / "out.png")
    near_m, far_m = swath_m(header, 40)
    layout = Layout.fitting(lines * header.azimuth_step_m, far_m - near_m)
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


@pytest.mark.parametrize("height_m", [90.0, 104.0, 300.0])
def test_legs_at_any_heading_and_height_keep_their_place_and_doubt(tmp_path, height_m):
    legs = [
        replace(NADIR.leg, number=number, heading_rad=heading_rad, height_m=height_m + number)
        for number, heading_rad in enumerate([0.7, -2.5, 4.0])
    ]
    headers = [replace(NADIR, leg=leg, doubtful=leg.number == 1) for leg in legs]
    folder, notices = run(tmp_path, [Item(header, clutter(60, 40)) for header in headers])
    for leg, notice in zip(legs, notices, strict=True):
        assert notice.doubtful == (leg.number == 1)
        export(folder, tmp_path / "out.png", leg.number)
        found = arrays(folder, leg.number)
        turned = (found["north_m"] + 1j * found["east_m"]) * np.exp(-1j * leg.heading_rad)
        assert np.allclose(turned.real, found["azimuth_m"][:, None])
        reach_m = np.maximum(found["range_m"], leg.height_m)
        assert np.allclose(np.hypot(turned.imag, leg.height_m), reach_m)


def test_a_picture_marks_doubtful_pieces_and_no_others(tmp_path):
    items = cut(clutter(40_000, 40), 1000, NADIR)
    for index in range(7, 12):
        items[index] = Item(replace(items[index].header, doubtful=True), items[index].samples)
    folder, _ = run(tmp_path, items)
    export(folder, tmp_path / "out.png")
    near_m, far_m = swath_m(NADIR, 40)
    layout = Layout.fitting(40_000 * NADIR.azimuth_step_m, far_m - near_m)
    with Image.open(tmp_path / "out.png") as page:
        boxes = map(layout.box, range(layout.panels))
        above = np.hstack([np.asarray(page)[box.top - 5, box.left : box.right] for box in boxes])
    marked = np.flatnonzero(above > 200) / len(above)
    assert marked[[0, -1]] == pytest.approx([7 / 40, 12 / 40], abs=0.002)
    assert np.diff(marked).max() < 0.002
