"""The outlines and missions that the viewer is given, or finds for itself."""

import json
from urllib.request import urlopen

import numpy as np
from click.testing import CliRunner

from onboard.cli.view import view
from onboard.formats.missions import Mission, mission_text, outline_path
from onboard.viewer.overlay import Overlay, read_overlay
from tests.viewer.maps import Map
from tools.bench.browser import viewing

RING = [[8.0, 47.0], [8.01, 47.0], [8.0, 47.01], [8.0, 47.0]]
LINE = [[8.0, 47.001], [8.01, 47.002]]


def mission(path):
    route = np.array([(lat, lon, 50) for lon, lat in LINE])
    path.write_text(mission_text(Mission((47, 8, 400), route, np.full(2, np.nan)), path.suffix))
    return path


def outline(path):
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [RING]}))
    return path


def test_missions_and_outlines_are_read_together(tmp_path):
    paths = mission(tmp_path / "a.waypoints"), outline(tmp_path / "field.json")
    assert read_overlay(paths) == Overlay(field=[RING], lines=[LINE])


def test_a_run_is_shown_with_its_own_mission_while_that_exists(tmp_path):
    run, path = Map(tmp_path / "run"), mission(tmp_path / "a.plan")
    outline(outline_path(path))
    run.folder.config_path.write_text(f'[simulation]\nmission = "{path}"')
    with viewing(run.folder) as url:
        for wanted in {"field": [RING], "lines": [LINE]}, {"field": [], "lines": []}:
            with urlopen(url + "plan") as answer:
                assert json.load(answer) == wanted
            path.unlink(missing_ok=True)


def test_a_bad_plan_is_refused_before_anything_is_served(tmp_path):
    (path := tmp_path / "field.kml").write_text("a field")
    result = CliRunner().invoke(view, [str(Map(tmp_path / "run").folder.path), "--plan", str(path)])
    assert "field.kml: not GeoJSON" in str(result.exception) and "Open:" not in result.output
