"""What release 1.1 stored still opens whole. If one of these fails, mend the reader."""

from datetime import datetime

import numpy as np
import pytest

import onboard
from onboard.modes.registry import mode_of, stored_config
from onboard.products.folder import RunFolder
from tests.cli.command import brightest_m, call
from tests.products.exporting import export
from tests.release.make import FLOWN
from tests.release.stored import OTHER_MODES, RELEASE_1_1, assert_matches, expected, unpacked

_LOCAL = {".kmz", ".nitf"}  # these need a place on the Earth
# Each run, and the exports that it never had the makings of.
LACKS = {
    **dict.fromkeys(("bands", "real-beam-flown", *OTHER_MODES), frozenset()),
    **dict.fromkeys(("dated", "frames", "swaying"), _LOCAL | {".csv"}),
    "circuit": {".toml"},  # its legs are too short to calibrate on
    "looks": _LOCAL,
    "survey": {".csv"},
}


def opened(name, tmp_path):
    return RunFolder.open(unpacked(name, tmp_path, RELEASE_1_1))


@pytest.mark.parametrize("name", LACKS)
def test_a_run_folder_gives_what_it_gave_and_every_export(name, tmp_path, caplog):
    folder, remembered = opened(name, tmp_path), expected(name, RELEASE_1_1)
    assert onboard.open_run(folder.path).summary.items() >= remembered["summary"].items()
    for flags, digests in remembered["exports"].items():
        export(folder, out := tmp_path / "result.npz", *map(int, flags.split()[1:]))  # any leg
        with np.load(out) as arrays:
            for key, digest in digests.items():
                assert_matches(arrays[key], digest)
    for suffix in mode_of(stored_config(folder)).formats().keys() - LACKS[name]:
        export(folder, out := tmp_path / f"result{suffix}")
        assert out.stat().st_size
    assert "damaged" not in caplog.text


def test_sheets_give_their_map(tmp_path):
    import rasterio

    export(opened("looks", tmp_path), out := tmp_path / "map.tif", pixel_m=1)
    with rasterio.open(out) as file:
        power = file.read(1)
        east_m, north_m = file.xy(*np.unravel_index(np.nanargmax(power), power.shape))
    assert east_m == pytest.approx(np.sqrt(110**2 - 50**2), abs=5)  # half a cell
    assert north_m == pytest.approx(10, abs=2)


def test_a_solved_track_gives_its_nav(tmp_path):
    export(opened("looks", tmp_path), out := tmp_path / "track.csv")
    time_s, *place_m = np.loadtxt(out, delimiter=",", skiprows=1, usecols=range(4), unpack=True)
    assert np.ptp(time_s) > 1.5
    np.testing.assert_allclose(place_m, [0 * time_s, 10 * time_s, 50 + 0 * time_s], atol=0.5)


def test_a_run_keeps_its_date(tmp_path):
    assert opened("dated", tmp_path).flown_utc_s() == datetime.fromisoformat(FLOWN).timestamp()


@pytest.mark.parametrize("name", ["frames", "looks", "swaying"])
def test_a_recording_replays_by_its_stored_legs(name, tmp_path):
    flown = onboard.open_run(folder := opened(name, tmp_path).path)
    if (nav := folder / "recording.nav.csv").exists():  # cut, so that it cannot place the pulses
        nav.write_text("".join(nav.read_text().splitlines(keepends=True)[:10]))
    call("replay", folder / "recording.sigmf-meta", "--out", tmp_path / "again")
    again = onboard.open_run(tmp_path / "again")
    assert again.summary["pulses_in"] == flown.summary["pulses_in"]
    old, new = flown.strip(), again.strip()
    azimuth_m, range_m = brightest_m(new.image, new.azimuth_m, new.range_m)
    assert azimuth_m == pytest.approx(10, abs=1)
    assert range_m == pytest.approx(110, abs=5)
    assert abs(new.image).max() == pytest.approx(abs(old.image).max(), rel=0.2)
