import errno
import io
import json
import os
import subprocess
import sys
import zipfile
from collections import Counter, deque

import numpy as np
import pytest
import rasterio
import rasterio.warp
from msgspec.structs import replace
from PIL import Image

from onboard.errors import InputError
from onboard.geometry.leg import Leg
from onboard.modes.stripmap.look_tile import LookTiler, LookTilerState
from onboard.modes.stripmap.pieces import open_leg
from onboard.products.folder import RunFolder
from onboard.runtime.messages import decode, encode
from onboard.stream.headers import Look, SlcWindow
from onboard.stream.step import Context, Item
from tests.modes.stripmap import scenes
from tests.modes.stripmap.runs import place, plane
from tests.products.exporting import export
from tests.products.map.reading import files, index, mean_db, pixels
from tests.products.sheets.laying import blocks_of, point_power

CONFIG = replace(scenes.CONFIG, image=replace(scenes.CONFIG.image, azimuth_resolution_m=0.5))
LEG = Leg(height_m=100.0, speed_m_s=5.0)
QUALITY = scenes.NADIR.quality


def look(power, number=0, leg=LEG, first=(-2, 14), weight=1.0, doubtful=False):
    """One of a leg's apertures of 3 s. A map of 88 pixels spans 77 to 99 m east, 11 m each way."""
    blocks, samples = blocks_of(power, first, weight)
    header = Look(
        leg=leg,
        quality=QUALITY,
        blocks=blocks,
        time_s=(3.0 * number, 3.0 * number + 3),
        place_m=(number % 2, 15.0 * number + 15, 100.0),
        start_place_m=(1 - number % 2, 15.0 * number, 100.0),
        doubtful=doubtful,
    )
    return Item(header, samples).read_only()


def end(leg=LEG):
    return Item(Look(leg=leg, quality=QUALITY, closes=True))


def speckled(count):
    rng = np.random.default_rng(0)
    return [look(rng.exponential(size=(88, 88)), number) for number in range(count)]


def fed(tiler, items):
    """The changes that the items cause, and the context that they leave."""
    context, changes = Context(CONFIG.budget, deque(items)), []
    while True:
        held = len(context.inbox)
        if item := tiler.advance(context):
            changes.append(item.header)
        elif len(context.inbox) == held:
            return changes, context


def run(path, items, config=CONFIG):
    folder = RunFolder.create(path, config)
    return folder, fed(LookTiler(config, None, folder), items)[0]


def spread_db(folder):
    return pixels(folder.tiles_path).within((79, 97), (-9, 9)).std()


def test_the_first_look_is_drawn_at_once_and_later_ones_smooth_it(tmp_path):
    folder, _ = run(tmp_path / "one", speckled(1))
    smooth, _ = run(tmp_path / "all", [*speckled(16), end()])
    assert spread_db(smooth) < spread_db(folder) / 3.5
    assert mean_db(pixels(smooth.tiles_path).values) == pytest.approx(0, abs=0.2)


def test_looks_at_known_ground_are_drawn_together(tmp_path):
    items = [look(np.ones((22, 22 * 100)), number, first=(0, 0)) for number in range(20)]
    folder, changes = run(tmp_path, [*items, end()])
    finest = index(folder.tiles_path)["maxzoom"]
    drawn = Counter(tile for change in changes for tile in change.tiles if tile[0] == finest)
    assert np.mean(list(drawn.values())) < 20 / 2


@pytest.mark.parametrize("origin", [None, place(47, 8), place(-17, 179.9992)])
def test_a_point_is_in_its_place_on_tiles_and_exports(tmp_path, origin):
    leg, point_m = replace(LEG, origin=origin), 87.9 + 3.3j
    power = 1 + 1e4 * point_power(point_m, (-2, 14), 4)
    folder, _ = run(tmp_path, [look(power, leg=leg), end(leg)])
    assert pixels(folder.tiles_path).miss_m(point_m.real, point_m.imag) < 0.3
    export(folder, tmp_path / "a.tif", pixel_m=0.05)
    with rasterio.open(tmp_path / "a.tif") as tiff:
        found = np.nan_to_num(tiff.read(1))
        x, y = tiff.xy(*np.unravel_index(found.argmax(), found.shape))
        if origin:
            [lon], [lat] = rasterio.warp.transform(tiff.crs, "EPSG:4326", [x], [y])
            x, y = plane(origin)(lon, lat)
    assert abs(x + 1j * y - point_m) < 0.05
    assert found.max() == pytest.approx(1e4, rel=0.05)
    assert (found > 0).sum() * 0.05**2 == pytest.approx(22**2, rel=0.03)
    if origin:
        export(folder, tmp_path / "a.kmz")
        with zipfile.ZipFile(tmp_path / "a.kmz") as archive:
            names = [name for name in archive.namelist() if name.endswith(".png")]
            greys = [np.max(Image.open(io.BytesIO(archive.read(n))), (0, 1))[0] for n in names]
        assert max(greys) == 255


def test_legs_merge_by_weight_and_doubtful_looks_give_way(tmp_path):
    ones, second = np.ones((88, 88)), replace(LEG, number=1)
    items = [look(ones), end(), look(9 * ones, 1, second, weight=10 / 3, doubtful=True)]
    folder, changes = run(tmp_path, [*items, end(second)])
    assert [changes[0].doubtful, changes[-1].doubtful] == [False, True]
    assert mean_db(pixels(folder.tiles_path).values) == pytest.approx(10 * np.log10(3), abs=0.2)
    for leg, expected in (None, 3), (0, 1), (1, 9):
        export(folder, tmp_path / "a.tif", leg=leg)
        with rasterio.open(tmp_path / "a.tif") as tiff:
            np.testing.assert_allclose(tiff.read(1), expected, rtol=0.01)
    with pytest.raises(InputError, match="the legs are 0, 1"):
        export(folder, tmp_path / "a.tif", leg=2)


@pytest.mark.parametrize("setting", [{"pixel_m": 1.5}, {"despeckle": True}])
def test_the_map_settings_smooth_it(tmp_path, setting):
    plain, _ = run(tmp_path / "plain", speckled(1))
    config = replace(CONFIG, map=replace(CONFIG.map, **setting))
    assert spread_db(run(tmp_path / "set", speckled(1), config)[0]) < spread_db(plain) / 2


def test_the_track_is_the_one_that_was_flown(tmp_path):
    folder, _ = run(tmp_path, [*speckled(3), end()])
    lines = (folder.tiles_path / "track.jsonl").read_text().splitlines()
    ends = [(flown["start"], flown["end"]) for flown in map(json.loads, lines)]
    assert ends == [([1, 0], [0, 15]), ([0, 15], [1, 30]), ([1, 30], [0, 45])]


def with_windows(image):
    """Looks, between the windows of a near and a far band of `image`, which overlap by a row."""
    items = []
    for number, each in enumerate(speckled(6)):
        stop = 300 * (number + 1)
        for first, columns in [(stop - 300, slice(0, 10)), (stop - 600, slice(10, 30))][
            : 1 + number % 2
        ]:
            piece = replace(scenes.NADIR, leg=LEG, first_line=first - 100, doubtful=number == 0)
            window = SlcWindow(piece, columns.start, 30, stop - 700)
            header = replace(each.header, blocks=None, slc=window)
            items.append(Item(header, image[first : stop + 1, columns].copy()))
        items.append(each)
    return [*items, end()]


def test_windows_are_joined_into_the_strip(tmp_path):
    image = scenes.clutter(1800, 30)
    folder, _ = run(tmp_path, with_windows(image))
    stored = open_leg(folder)
    assert stored.lines == range(-100, 1700)
    assert (stored.strip().image == image).all()
    assert [piece.header.doubtful for piece in stored.pieces] == [True, True, False, False, False]
    assert [path.name for path in folder.pieces_path.iterdir()] == ["leg0"]


@pytest.mark.parametrize("repeated", [1, 5])
@pytest.mark.parametrize("committed", [0, 2, 7, 11, 15])
def test_a_killed_stage_leaves_the_same_files(tmp_path, committed, repeated):
    items = with_windows(scenes.clutter(1800, 30))
    whole, _ = run(tmp_path / "whole", items)
    folder = RunFolder.create(tmp_path / "killed", CONFIG)
    fed(tiler := LookTiler(CONFIG, None, folder), items[:committed])
    state = decode(encode(tiler.state), LookTilerState)
    fed(tiler, items[committed : committed + repeated])
    fed(LookTiler(CONFIG, state, folder), items[committed:])
    assert files(folder.path) == files(whole.path)


@pytest.mark.parametrize("lost_bytes", [100, 24200])
def test_a_window_that_a_kill_cut_short_is_written_again(tmp_path, lost_bytes):
    items = with_windows(scenes.clutter(1800, 30))
    whole, _ = run(tmp_path / "whole", items)
    folder = RunFolder.create(tmp_path / "killed", CONFIG)
    fed(tiler := LookTiler(CONFIG, None, folder), items[:2])
    state = tiler.state
    fed(tiler, items[2:3])
    [path] = folder.pieces_path.glob(".windows0/*")
    os.truncate(path, path.stat().st_size - lost_bytes)
    fed(LookTiler(CONFIG, state, folder), items[2:])
    assert files(folder.path) == files(whole.path)


def test_the_map_catches_up_after_the_disk_fails(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, "I/O error")

    folder, (first, second) = RunFolder.create(tmp_path, CONFIG), speckled(2)
    fed(tiler := LookTiler(CONFIG, None, folder), [look(np.ones((22, 22)), -1, first=(0, 0))])
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        changes, context = fed(tiler, [first])
    assert not changes
    assert "I/O errors" in context.conditions["map_stopped"]
    fed(tiler, [second, end()])
    assert spread_db(folder) == pytest.approx(
        spread_db(run(tmp_path / "b", [first, second, end()])[0]), rel=0.05
    )


def test_the_step_loads_no_heavy_library():
    code = "import sys, onboard.modes.stripmap.look_tile; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "scipy", "PIL", "rasterio"} & set(loaded)
