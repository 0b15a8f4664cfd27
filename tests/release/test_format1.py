"""What the first release stored still opens whole. If one of these fails, mend the reader."""

import json
import re
import tomllib

import numpy as np
import pytest

import onboard
from onboard.config.load import config_tables
from onboard.modes.registry import mode_of, stored_config
from onboard.products.folder import RunFolder
from tests.cli.command import brightest_m, call, summary
from tests.products.exporting import export
from tests.release.stored import (
    FORMAT_1,
    FORMAT_1_LOOKS,
    OTHER_MODES,
    RELEASE_1_1,
    assert_matches,
    expected,
    exported,
    unpacked,
)

RUNS = ("survey", *OTHER_MODES)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_folder_gives_what_it_gave(name, tmp_path):
    run, remembered = unpacked(name, tmp_path), expected(name)
    assert onboard.open_run(run).summary.items() >= remembered["summary"].items()
    for flags, digests in remembered["exports"].items():
        arrays = exported(run, *flags.split())
        for key, digest in digests.items():
            assert_matches(arrays[key], digest)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_folder_gives_every_export(name, tmp_path, caplog):
    folder = RunFolder.open(unpacked(name, tmp_path))
    formats = mode_of(stored_config(folder)).formats()
    for suffix in formats.keys() - {".csv"}:  # a solved track, which format 1 never held
        export(folder, out := tmp_path / f"result{suffix}")
        assert out.stat().st_size
    assert "damaged" not in caplog.text


def test_a_strip_keeps_its_place_on_the_earth(tmp_path):
    import rasterio

    call("export", unpacked("survey", tmp_path), "--out", tmp_path / "map.tif", "--pixel-m", 2)
    with rasterio.open(tmp_path / "map.tif") as file:
        power = file.read(1)
        place = file.lnglat(), file.crs.to_epsg()
    assert place == (pytest.approx((8.0006, 47.0003), abs=3e-4), 32632)
    assert np.nanmax(power) > 100 * np.nanmedian(power)


def test_a_run_with_looks_gives_its_strip_and_its_map(tmp_path):
    import rasterio

    run = unpacked("looks", tmp_path, FORMAT_1_LOOKS)
    arrays = exported(run)
    for key, digest in expected("looks", FORMAT_1_LOOKS)["exports"][""].items():
        assert_matches(arrays[key], digest)
    call("export", run, "--out", tmp_path / "map.tif", "--pixel-m", 1)
    with rasterio.open(tmp_path / "map.tif") as file:
        power = np.nan_to_num(file.read(1))
        east_m, north_m = np.reshape(
            file.xy(*np.indices(power.shape).reshape(2, -1)), (2, *power.shape)
        )
    for half, (along_m, range_m) in (east_m < 120, (10, 110)), (east_m > 120, (25, 150)):
        peak = np.where(half, power, 0).argmax()
        assert east_m.flat[peak] == pytest.approx(np.sqrt(range_m**2 - 50**2), abs=5)  # half a cell
        assert north_m.flat[peak] == pytest.approx(along_m, abs=2)


def test_a_simulated_recording_replays(tmp_path):
    call("replay", unpacked("simulated", tmp_path) / "scene.sigmf-meta", "--out", tmp_path / "run")
    strip = onboard.open_run(tmp_path / "run").strip()
    assert (summary(tmp_path / "run")["pulses_in"], strip.leg) == (80, 0)
    for rows, point_m in ((strip.azimuth_m < 18, (10, 110)), (strip.azimuth_m > 18, (25, 150))):
        azimuth_m, range_m = brightest_m(strip.image[rows], strip.azimuth_m[rows], strip.range_m)
        assert azimuth_m == pytest.approx(point_m[0], abs=0.5)
        assert range_m == pytest.approx(point_m[1], abs=5)  # half a cell


@pytest.mark.parametrize("with_legs", [True, False])
def test_a_flights_recording_replays_to_its_image(with_legs, tmp_path):
    flight = unpacked("survey", tmp_path)
    if with_legs:  # so that only they can place the pulses
        nav = flight / "recording.nav.csv"
        nav.write_text("".join(nav.read_text().splitlines(keepends=True)[:10]))
    else:
        (flight / "recording.legs.jsonl").unlink()
    call("replay", flight / "recording.sigmf-meta", "--out", tmp_path / "again")
    flown, again = onboard.open_run(flight), onboard.open_run(tmp_path / "again")
    assert again.legs == flown.legs == [0, 1]
    assert (again.summary["pulses_in"], again.summary["pulses_lost"]) == (360, 0)
    for leg in flown.legs:  # loosely, since a later release may focus better
        *place_m, peak = _brightest(again.strip(leg))
        *flown_m, flown_peak = _brightest(flown.strip(leg))
        assert place_m == pytest.approx(flown_m, abs=5)
        assert peak == pytest.approx(flown_peak, rel=0.2)


def test_a_replay_needs_none_of_the_aircrafts_keys(tmp_path):
    meta = unpacked("simulated", tmp_path) / "scene.sigmf-meta"
    stored = json.loads(meta.read_text())
    control = tomllib.loads((FORMAT_1 / "stripmap.toml").read_text())["control"]
    stored["global"]["onboard:config"]["control"] = control
    meta.write_text(json.dumps(stored))
    call("replay", meta, "--out", tmp_path / "run")
    assert onboard.open_run(tmp_path / "run").config.control.address is None


@pytest.mark.parametrize("mode", ["stripmap", *OTHER_MODES])
@pytest.mark.parametrize("stored", [FORMAT_1, RELEASE_1_1], ids=lambda folder: folder.name)
def test_a_config_keeps_the_value_of_every_key(mode, stored):
    file = stored / f"{mode}.toml"
    loaded = json.dumps(config_tables(onboard.load_config(file)), ensure_ascii=False)
    found = _by_dotted_name(json.loads(loaded.replace(f"{stored}/", "")))
    assert found.items() >= _by_dotted_name(tomllib.loads(file.read_text())).items()


@pytest.mark.parametrize(
    ("file", "stamp", "command"),
    [
        ("format.json", '"format": 1', ["export", ".", "--out", "image.npz"]),
        ("recording.sigmf-meta", '"version": "1', ["replay", "recording.sigmf-meta"]),
        ("recording.legs.jsonl", '"format":1', ["replay", "recording.sigmf-meta"]),
    ],
)
def test_a_later_format_is_refused(file, stamp, command, tmp_path):
    path = unpacked("survey", tmp_path) / file
    path.write_text(path.read_text().replace(stamp, f"{stamp}00"))
    output = call(*command, status=2, cwd=path.parent)
    assert re.search(r"has format 100, and this onboard reads up to \d+: upgrade it", output)


def _brightest(strip):
    at = np.unravel_index(np.abs(strip.image).argmax(), strip.image.shape)
    return strip.east_m[at], strip.north_m[at], abs(strip.image[at])


def _by_dotted_name(value, name=""):
    if not isinstance(value, dict | list):
        return {name: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    inner = (_by_dotted_name(item, f"{name}.{key}") for key, item in items)
    return {dotted: leaf for leaves in inner for dotted, leaf in leaves.items()}
