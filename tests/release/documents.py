"""The insides of the files that onboard hands to other programs, as (subject, facts)."""

import json
import re
from dataclasses import replace
from pathlib import Path

import onboard
from onboard.modes.registry import MODES, mode_of
from tests.cli.command import call
from tests.comparison.test_runs import CAME_M, HOME, POSTS, SHORT

_FIELD = Path(__file__).parents[2] / "docs/field.geojson"
_PAGE = Path(onboard.__file__).parent / "viewer/static"
_KINDS = {bool: "true or false", int: "number", float: "number", str: "text", type(None): "null"}


def documents(scratch):
    """`scratch` holds the scenes, and a run named after each mode."""
    for part in _missions, _change_maps, _tuning, _maps:
        yield from part(scratch)
    yield from _viewer()


def _missions(scratch):
    (out := scratch / "planned").mkdir()
    plan = "plan", _FIELD, "--config", _FIELD.with_suffix(".toml"), "--hold-nose", "ardupilot"
    for suffix in ".plan", ".waypoints":
        call(*plan, "--out", out / f"FILE{suffix}")
    yield "mission files", _names(out)
    saved = _json(out / "FILE.plan")
    yield from _fields("mission .plan", saved)
    items = saved["mission"]["items"]
    yield "mission .plan items", _commands((item["command"], item["frame"]) for item in items)
    header, *lines = (out / "FILE.waypoints").read_text().splitlines()
    rows = [line.split("\t") for line in lines]
    yield "mission .waypoints", [f"starts {header}", f"{len(rows[0])} columns"]
    yield "mission .waypoints items", _commands((row[3], row[2]) for row in rows)
    for feature in _json(out / "FILE.plan.geojson")["features"]:
        yield f"mission .geojson {feature['properties']['name']}", [feature["geometry"]["type"]]


def _commands(pairs):
    return sorted({f"command {command} in frame {frame}" for command, frame in pairs})


def _change_maps(scratch):
    before = replace(SHORT, origin=HOME)
    after = replace(before, seed=2, points=POSTS | {CAME_M: 25})
    runs = [visit.write(scratch / f"visit{visit.seed}") for visit in (before, after)]
    call("compare", *runs, "--out", out := scratch / "changes")
    yield "changes folder", _names(out)
    yield "changes layers", [layer["name"] for layer in _json(out / "tiles/map.json")["layers"]]
    yield from _fields("changes summary.json", _json(out / "summary.json"))
    yield from _geojson("changes .geojson", out / "changes.geojson")
    yield from _geotiff("changes .tif", out / "changes.tif")


def _tuning(scratch):
    call("simulate", "stripmap.toml", "--out", "scene", cwd=scratch)
    call("tune", "scene.sigmf-meta", cwd=scratch)
    yield "tune files", _names(scratch / "tuned")
    tuned = onboard.load_config(scratch / "tuned/radar.toml")
    yield "tune radar.toml", [f"a whole {tuned.mode} config"]


def _maps(scratch):
    for mode in MODES:
        run = scratch / mode
        if ".tif" in mode_of(onboard.open_run(run).config).formats():
            call("export", run, "--out", out := run.with_suffix(".tif"))
            yield from _geotiff(f"export {mode} .tif", out)
    for name in "landing/tiles/sites.geojson", "monopulse/tiles/obstacles.geojson":
        yield from _geojson(f"file {Path(name).name}", scratch / name)


def _viewer():
    """Read from the page's source, which tests/viewer holds to its behaviour in a browser."""
    source = "".join(file.read_text(encoding="utf-8") for file in _PAGE.glob("*.js"))
    keys = re.findall(r'recall(?:Numbers)?\("(\w+)"', source)
    keys += re.findall(r"\w+", re.search(r"SLIDERS = \[(.*?)\]", source)[1])
    places = re.findall(r"\[`(\w+)\$\{(?:coordinates\.)?suffix\}`\]", source)
    suffixes = re.findall(r'\bsuffix = "(\w*)"', source)
    yield "viewer address", sorted({*keys, *(key + end for key in places for end in suffixes)})
    markers = (_PAGE / "markers.js").read_text(encoding="utf-8")
    yield "viewer markers", re.findall(r'geometry: \{ type: "(\w+)"', markers)
    yield "viewer markers members", _members(re.search(r"stringify\((\{.*\})", markers)[1])
    yield "viewer markers properties", _members(re.search(r"properties: (\{.*\})", markers)[1])


def _members(literal):
    return re.findall(r"[{,] (\w+)(?=[:,]| \})", literal)


def _geojson(name, path):
    collection = _json(path)
    features = collection.pop("features")
    assert features, f"{path} shows no properties"
    yield name, sorted({feature["geometry"]["type"] for feature in features})
    yield from _fields(name, collection | {"properties": [each["properties"] for each in features]})


def _geotiff(name, path):
    import rasterio

    with rasterio.open(path) as file:
        for band, about in enumerate(zip(file.descriptions, file.dtypes, strict=True), 1):
            yield f"{name} band {band}", list(about)
        yield f"{name} metadata", sorted(file.tags())


def _fields(name, document):
    kinds = {}
    for key, value in _leaves(document):
        kinds.setdefault(key, set()).add(_KINDS[type(value)])
    return [(f"{name} {key}", [" or ".join(sorted(words))]) for key, words in kinds.items()]


def _leaves(value, key=""):
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _leaves(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for inner in value:
            yield from _leaves(inner, key if isinstance(inner, dict) else f"{key}[]")
    else:
        yield key, value


def _json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def _names(folder):
    return sorted(path.name for path in folder.iterdir())
