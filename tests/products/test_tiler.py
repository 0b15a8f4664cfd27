from itertools import pairwise

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image

from onboard.imaging.flow import Item
from onboard.products.tiler import TileNotice, Tiler, TilerState
from tests.products.scenes import CONFIG, NADIR, RAIL, SATELLITE, clutter, cut, run, tile

GEOMETRIES = pytest.mark.parametrize(
    "header", [NADIR, RAIL, SATELLITE], ids=["nadir", "rail", "satellite"]
)


def levels(folder, notice):
    with Image.open(folder.path / notice.path) as image:
        return np.asarray(image)


def power_db(folder, notice):
    grey = levels(folder, notice)
    white_db = np.linspace(*notice.white_db[::-1], len(grey))[:, None]
    return white_db + (grey / 255 - 1) * notice.span_db


@GEOMETRIES
@pytest.mark.parametrize("side", [1, -1])
def test_a_point_lies_at_its_place_on_the_ground(tmp_path, header, side):
    image = np.zeros((203, 120), np.complex64)
    image[150, 90] = 1
    folder, [notice] = run(tmp_path, cut(image, 203, replace(header, side=side)))
    grey = levels(folder, notice)
    pixel_m, across_m = np.ravel([np.diff(notice.along_m), np.diff(notice.right_m)]) / grey.shape
    row, column = np.argwhere(grey == grey.max()).mean(axis=0) + 0.5
    ground_m = np.sqrt(header.range_m(120)[90] ** 2 - header.leg.height_m**2)
    assert across_m == pytest.approx(pixel_m)
    assert abs(notice.along_m[1] - row * pixel_m - header.azimuth_m(203)[150]) <= pixel_m / 2
    assert abs(notice.right_m[0] + column * pixel_m - side * ground_m) <= pixel_m


@GEOMETRIES
def test_even_ground_gives_even_tiles_that_abut(tmp_path, header):
    folder, notices = run(tmp_path, cut(np.full((404, 60), 10j, np.complex64), 101, header))
    for before, after in pairwise(notices):
        assert (before.along_m[1], before.right_m) == (after.along_m[0], after.right_m)
    for notice in notices:
        assert np.allclose(power_db(folder, notice), 20, atol=0.1)


def test_no_sample_falls_between_pixels_or_tiles(tmp_path):
    for line in range(8, 16):
        image = clutter(22, 60)
        image[line, 40 + line] = 30
        folder, notices = run(tmp_path / str(line), cut(image, 11))
        assert max(power_db(folder, notice).max() for notice in notices) > 15


@pytest.mark.parametrize("amplitude", [1e-9, 1, 1e12])
def test_steady_ground_keeps_one_scale_after_a_dim_start(tmp_path, amplitude):
    items = cut(clutter(2000, 80) * amplitude, 200, replace(NADIR, first_line=0, lit_m=(32, 1e9)))
    items[0].samples[:] = 0
    items[1].samples[:] *= 0.1
    folder, notices = run(tmp_path, items)
    assert not levels(folder, notices[0]).any()
    assert len({notice.white_db for notice in notices[3:]}) == 1
    assert 100 < levels(folder, notices[-1]).mean() < 180


@pytest.mark.parametrize("change_db", [-40, 40])
def test_the_scale_follows_the_ground_without_a_step(tmp_path, change_db):
    image = clutter(60 * 40, 40)
    image[200:] *= 10 ** (change_db / 20)
    folder, notices = run(tmp_path, cut(image, 40, RAIL))
    assert all(before.white_db[1] == after.white_db[0] for before, after in pairwise(notices))
    assert 100 < levels(folder, notices[-1]).mean() < 180


def test_a_restart_repeats_a_piece_exactly(tmp_path):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    first, second = cut(clutter(200, 50) * np.repeat([[1], [30]], 100, axis=0), 100)
    folder, _ = run(tmp_path, [])
    tiler = Tiler(CONFIG, None, folder)
    tile(tiler, first)
    saved = msgspec.msgpack.encode(tiler.state)
    notice, undisturbed = tile(tiler, second), files()
    (folder.pieces_path / "leg0" / ".line.npy.1.partial").write_text("left by the crash")
    restarted = Tiler(CONFIG, msgspec.msgpack.decode(saved, type=TilerState), folder)
    assert tile(restarted, second) == notice
    assert files() == undisturbed


def test_a_tile_records_what_made_it(tmp_path):
    folder, [notice] = run(tmp_path, [Item(NADIR, clutter(1, 1))])
    with Image.open(folder.path / notice.path) as image:
        assert msgspec.json.decode(image.text["onboard"], type=TileNotice) == notice
    assert notice.quality == NADIR.quality


def test_values_that_are_not_finite_cost_only_their_pixels(tmp_path):
    image = clutter(200, 60)
    image[50, 30], image[90, 40] = np.nan, np.inf
    folder, [notice] = run(tmp_path, cut(image, 200))
    assert 100 < levels(folder, notice).mean() < 180


def test_a_leg_that_fades_in_is_neither_burnt_out_nor_darkened(tmp_path):
    fade = np.clip(np.arange(-150, 1050) / 300, 0, 1)[:, None]
    items = cut(clutter(1200, 80) * fade, 200, replace(NADIR, first_line=0, lit_m=(48, 1e9)))
    folder, notices = run(tmp_path, items)
    rows = np.concatenate([levels(folder, notice)[::-1].mean(axis=1) for notice in notices])
    steady = levels(folder, notices[-1]).mean()
    assert rows.max() < steady + 60
    assert max(notice.white_db[1] for notice in notices) < notices[-1].white_db[1] + 3
