"""Whole comparisons, from run folders to files."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from onboard.cli.main import onboard
from onboard.comparison.outputs import write_comparison
from onboard.errors import InputError
from onboard.geometry.geodesy import Origin, to_geographic
from onboard.modes.registry import load_config
from onboard.pipeline.watching.health import read_health
from onboard.products.folder import RunFolder
from onboard.products.map.index import read_index
from tools.bench.revisits import Line, Visit, posts

HOME = Origin(lat_deg=60.0, lon_deg=25.0, alt_m=0.0)
CAME_M, WENT_M = 200 + 30j, 300 + 150j
POSTS = {
    place_m: peak_db
    for place_m, peak_db in posts(0, 130, 400 + 180j).items()
    if min(abs(place_m - CAME_M), abs(place_m - WENT_M)) > 12
}
SHORT = Visit(1, [Line(0, 80j)], points=POSTS, looks=lambda _: 2)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """AFTER has another origin, more gain, and two legs whose GPS errors differ by metres."""
    pytest.importorskip("rasterio")
    work = tmp_path_factory.mktemp("compare")
    before = replace(SHORT, lines=[Line(0, 180j)], points=POSTS | {WENT_M: 25}, origin=HOME)
    lat_deg, lon_deg = map(float, to_geographic(HOME, 40, -25))
    after = replace(
        before,
        seed=2,
        lines=[Line(4, 4 + 90j, lambda _: 3 - 2j), Line(4 + 90j, 4 + 180j, lambda _: -4 + 1j)],
        points=POSTS | {CAME_M: 25},
        gain=lambda at_m: 3 + at_m.real / 100,
        origin=Origin(lat_deg=lat_deg, lon_deg=lon_deg, alt_m=0.0),
        shift_m=40 - 25j,
    )
    runs = [str(visit.write(work / str(visit.seed))) for visit in (before, after)]
    outcome = CliRunner().invoke(onboard, ["compare", *runs, "--out", str(work / "changes")])
    assert "1 came and 1 went" in outcome.output, outcome.exception
    return work / "changes"


def test_the_changes_are_on_the_axes_of_before(result):
    collection = json.loads((result / "changes.geojson").read_text())
    assert 0.8 < collection["judged_share"] < 1
    features = sorted(collection["features"], key=lambda each: each["properties"]["change_db"])
    for feature, true_m, sign in zip(features, (WENT_M, CAME_M), (-1, 1), strict=True):
        said = feature["properties"]
        assert abs(complex(said["east_m"], said["north_m"]) - true_m) < 0.4
        assert 10 < sign * said["change_db"] < 25
        true_deg = to_geographic(HOME, true_m.real, true_m.imag)[::-1]
        assert feature["geometry"]["coordinates"] == pytest.approx(true_deg, abs=1e-5)


def test_the_geotiff_has_the_verdicts_in_place(result):
    import rasterio.warp

    places_m = np.array([CAME_M, WENT_M, 250 + 50j, 91 + 40j])
    lat_deg, lon_deg = to_geographic(HOME, places_m.real, places_m.imag)
    with rasterio.open(result / "changes.tif") as tiff:
        x, y = rasterio.warp.transform("EPSG:4326", tiff.crs, lon_deg, lat_deg)
        change_db, verdict, least_db = np.transpose(list(tiff.sample(zip(x, y, strict=True))))
    np.testing.assert_array_equal(verdict, [1, -1, 0, np.nan])
    assert change_db[0] > 10 > -10 > change_db[1]
    assert 3 < least_db[2] < 20


def test_the_picture_has_both_colours_below_its_key(result):
    pixels = np.array(Image.open(result / "changes.png"))[70:]
    came, went = ((pixels == rgb).all(axis=2) for rgb in ((86, 180, 233), (230, 159, 0)))
    apart = np.argwhere(went).mean(axis=0) - np.argwhere(came).mean(axis=0)
    assert apart * 0.38 == pytest.approx([-120, 100], abs=3)


def test_the_viewer_takes_the_folder_for_a_finished_run(result):
    folder = RunFolder.open(result)
    assert read_health(folder).state == "finished"
    layers = [layer.name for layer in read_index(folder.tiles_path).layers]
    assert layers == ["change", "before", "after", "changes"]
    assert sorted(path.name for path in result.parent.iterdir()) == ["1", "2", "changes"]
    with pytest.raises(InputError, match="is a comparison"):
        write_comparison(result, result, result.with_name("again.png"), 1)


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"lines": [Line(480 + 80j, 480)]}, "directions over 15° apart"),
        ({"lines": [Line(0, 80j, doubtful=True)]}, "doubtful"),
        ({"points": {}}, "could not be registered"),
        ({"lines": [Line(200j, 220j)]}, "100% was seen by one run only"),
        ({"lines": [Line(9000j, 9020j)]}, "8.9 km apart"),
        ({"origin": HOME}, "in local metres"),
    ],
)
def test_ground_that_cannot_be_judged_is_never_called_unchanged(tmp_path, changed, cause):
    before = replace(SHORT, looks=lambda _: 1)
    runs = [
        each.write(tmp_path / str(each.seed))
        for each in (before, replace(before, seed=2, **changed))
    ]
    with pytest.raises(InputError, match=cause):
        write_comparison(*runs, tmp_path / "changes.geojson", 1)
    assert sorted(tmp_path.iterdir()) == runs


@pytest.mark.parametrize(
    ("config", "out", "rate", "cause"),
    [
        ("radiometer", "out.png", 1, "needs stripmap runs"),
        ("multirotor", "out.png", 1, "holds no map"),
        ("multirotor", "out.kmz", 1, "must end in"),
        ("multirotor", "run", 1, "never overwritten"),
        ("multirotor", "nowhere/out.png", 1, "no folder"),
        ("multirotor", "out.png", float("nan"), "--false-alarms-per-km2 must be"),
    ],
)
def test_bad_input_is_refused(tmp_path, config, out, rate, cause):
    run = RunFolder.create(tmp_path / "run", load_config(config)).path
    with pytest.raises(InputError, match=cause):
        write_comparison(run, run, tmp_path / out, rate)
