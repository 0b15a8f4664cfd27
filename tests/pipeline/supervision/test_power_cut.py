"""What is left of a run when only the data that it synced has reached the device."""

import json
import os
import stat
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from onboard.formats import revisions
from onboard.formats.revisions import Revisions
from onboard.modes.registry import load_config
from onboard.modes.stripmap.look_tile import LookTiler
from onboard.modes.stripmap.pieces import open_leg
from onboard.modes.stripmap.tile import Tiler
from onboard.pipeline.supervision.keeper import FolderKeeper
from onboard.pipeline.watching.news import Cursor, read_file, read_news
from onboard.products.folder import RunFolder
from onboard.products.map.index import read_index
from onboard.products.map.tiles import Tiles
from onboard.products.relief import tile as relief
from onboard.products.sheets.store import Sheets
from tests.modes.stripmap import scenes
from tests.modes.stripmap import test_look_tile as looks
from tests.products.exporting import export
from tests.products.map.reading import files
from tests.products.relief.test_relief import cloud


class Card:
    """Keeps what each file held when it was last synced."""

    def __init__(self, monkeypatch):
        self.synced, self.syncs, self.open_files = {}, Counter(), []
        for name in "fsync", "fdatasync":
            monkeypatch.setattr(os, name, self.sync)

    def sync(self, descriptor):
        if stat.S_ISREG((status := os.fstat(descriptor)).st_mode):
            link = Path(f"/proc/self/fd/{descriptor}")
            self.open_files.append(file := link.open("rb"))  # so that its inode is not used again
            self.synced[status.st_ino] = content = file.read()
            self.syncs["png" if content.startswith(b"\x89PNG") else "other"] += 1

    def cut(self, folder, out, zeros=False):
        """Copy a folder with all its latest names, but with no data that was not synced."""
        for path in folder.path.rglob("*"):
            copy = out / path.relative_to(folder.path)
            (copy if path.is_dir() else copy.parent).mkdir(parents=True, exist_ok=True)
            if path.is_file():
                content = self.synced.get(path.stat().st_ino, b"")
                copy.write_bytes(content.ljust(path.stat().st_size * zeros, b"\0"))
        return RunFolder(out)


@pytest.fixture
def card(monkeypatch):
    yield (card := Card(monkeypatch))
    for file in card.open_files:
        file.close()


class Flight:
    """A tile step that takes an item each second, and the supervisor's keeper beside it."""

    def __init__(self, path, config, step):
        self.folder, self.now_s, self.maps = RunFolder.create(path, config), 0, [{}]
        self.keeper = FolderKeeper(self.folder, lambda: self.now_s)
        self.keeper.begin()
        self.step = step(config, None, self.folder)

    def fly(self, items):
        for item in items:
            looks.fed(self.step, [item])
            self.now_s += 1
            self.maps.append(tiles_of(self.folder))
            if self.now_s % 3 == 0:
                self.keeper.store({"flight_s": self.now_s})
        return self


def tiles_of(folder):
    paths = folder.tiles_path.rglob("*.png")
    return {str(path.relative_to(folder.tiles_path)): path.read_bytes() for path in paths}


def strip(path, seconds):
    return Flight(path, scenes.CONFIG, Tiler).fly(scenes.cut(scenes.clutter(60 * seconds, 40), 60))


@pytest.mark.parametrize(("seconds", "zeros"), [(4, False), (31, True)])
def test_the_map_is_whole_and_at_most_thirty_seconds_old(tmp_path, card, caplog, seconds, zeros):
    flight = strip(tmp_path / "run", seconds)
    left = card.cut(flight.folder, tmp_path / "left", zeros)
    lately, wanted = flight.maps[-31:], flight.maps[-1]
    assert any(not content.strip(b"\0") for content in tiles_of(left).values())

    # As on a card that is mounted read-only.
    served = {name: found for name in wanted if (found := read_file(left.tiles_path, name))}
    assert served in lately
    for name in wanted:
        zoom, x, y = map(int, name.removesuffix(".png").split("/")[1:])
        assert Tiles(left.tiles_path / "brightness").read((zoom, x, y)).is_new != (name in served)
    news = read_news(left.tiles_path, Cursor(changes=0))
    assert news.index.layers == read_index(flight.folder.tiles_path).layers
    lines = (left.tiles_path / "changes.jsonl").read_bytes().count(b"\n")
    assert lines == left.summary()["flight_s"] > seconds - 3

    assert tiles_of(RunFolder.open(left.path)) == served
    assert len(open_leg(left).lines) == 60 * seconds
    export(left, tmp_path / "a.tif")
    assert not caplog.records


def test_few_versions_of_a_tile_are_synced_and_the_end_leaves_them_all_safe(tmp_path, card):
    flight = strip(tmp_path / "run", 30)
    flight.keeper.store({"ended": "finished"})
    drawn = (flight.folder.tiles_path / "changes.jsonl").read_text().splitlines()
    assert card.syncs["png"] < sum(len(json.loads(line)["tiles"]) for line in drawn) / 5
    assert not list(flight.folder.path.glob(".*"))
    left = card.cut(flight.folder, tmp_path / "left")
    assert files(left.path) == files(flight.folder.path)


def test_no_tile_of_an_old_legend_comes_back(tmp_path, card):
    image = scenes.clutter(60 * 30, 40)
    image[-120:] *= 100
    flight = Flight(tmp_path / "run", scenes.CONFIG, Tiler).fly(scenes.cut(image, 60))
    left = RunFolder.open(card.cut(flight.folder, tmp_path / "left").path)
    [layer] = read_index(left.tiles_path).layers
    assert layer.legend.values[0] > -20
    notes = [Image.open(path).text["onboard"] for path in left.tiles_path.rglob("*.png")]
    assert {tuple(json.loads(note)["values"]) for note in notes} == {layer.legend.values}


@pytest.mark.parametrize(("ending", "least"), [([], 7), ([looks.end()], 10)])
def test_looks_are_safe_eight_seconds_after_they_are_drawn(tmp_path, card, ending, least):
    items = [looks.look(np.ones((22, 22)), n, first=(n, 14)) for n in range(10)]  # 3 s apart
    flight = Flight(tmp_path / "run", looks.CONFIG, LookTiler).fly([*items, *ending])
    left = RunFolder.open(card.cut(flight.folder, tmp_path / "left").path)
    assert np.count_nonzero(Sheets.open(left.sheets_path).mean((0, 0), [0])[1]) >= least
    export(left, tmp_path / "a.tif")


@pytest.mark.parametrize("seconds", [4, 29])
def test_a_relief_is_exported_with_every_cloud(tmp_path, card, caplog, seconds):
    flight = Flight(tmp_path / "run", load_config("monopulse"), relief.Tiler)
    flight.fly(map(cloud, range(seconds)))
    left = card.cut(flight.folder, tmp_path / "left")
    assert not any(files(left.path / "relief").values())
    assert json.loads(read_file(left.tiles_path, "obstacles.geojson"))["features"]
    export(RunFolder.open(left.path), tmp_path / "left.npz")
    flight.keeper.store({"ended": "finished"})
    export(flight.folder, tmp_path / "whole.npz")
    with np.load(tmp_path / "left.npz") as found, np.load(tmp_path / "whole.npz") as wanted:
        np.testing.assert_equal(dict(found), dict(wanted))
    assert not caplog.records


def test_a_file_that_is_replaced_while_it_is_synced_keeps_that_version(tmp_path, card, monkeypatch):
    folder = RunFolder.create(tmp_path / "run", scenes.CONFIG)
    (shapes := Revisions(folder.tiles_path)).begin()
    shapes.replace("a.geojson", b"1")
    monkeypatch.setattr(
        os, "fdatasync", lambda fd: (shapes.replace("a.geojson", b"2"), card.sync(fd))
    )
    shapes.save(shapes.unsaved())
    assert shapes.read("a.geojson") == b"2"
    assert read_file(card.cut(folder, tmp_path / "left").tiles_path, "a.geojson") == b"1"


def test_a_file_system_that_cannot_keep_spares_syncs_every_version(tmp_path, card, monkeypatch):
    monkeypatch.setattr(revisions, "_renameat2", None)
    flight = strip(tmp_path / "run", 2)
    assert tiles_of(card.cut(flight.folder, tmp_path / "left")) == flight.maps[-1]


def test_links_lead_no_reader_out_of_the_folder(tmp_path):
    folder = RunFolder.create(tmp_path / "run", scenes.CONFIG)
    (spares := folder.path / ".tiles.spares").mkdir()
    (other := tmp_path / "other.png").write_bytes(b"mine")
    (folder.tiles_path / "a.png").touch()
    (spares / "a.png").symlink_to(other)
    (folder.tiles_path / "up").symlink_to(tmp_path)
    (spares / "up+other.png").touch()
    assert read_file(folder.tiles_path, "a.png") is None
    RunFolder.open(folder.path)
    assert other.read_bytes() == b"mine"
