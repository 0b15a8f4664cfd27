"""A file at a limit is read, and one just beyond it is refused. Large limits are scaled down."""

import h5py
import numpy as np
import pytest
import rasterio
from PIL import Image
from scipy.io import savemat

from onboard.errors import InputError
from onboard.geometry.dem import Dem
from onboard.modes.radiometer import files
from onboard.modes.registry import load_config
from onboard.nav import fixes, table
from onboard.nav.readers import read_raw
from onboard.nav.tracks import lines
from onboard.sources.recordings import times
from tests.fuzz.recordings import save_mat_7_3
from tests.nav import track_files as saved
from tests.sources.recordings.reading import config

SAVERS = [
    ("t.txt", np.savetxt),
    ("t.npy", np.save),
    ("t.npz", np.savez_compressed),
    ("t.mat", lambda path, values: savemat(path, {"t": values})),
    ("t.mat", save_mat_7_3),
]


@pytest.mark.parametrize(("name", "save"), SAVERS)
def test_the_count_of_pulse_times(tmp_path, monkeypatch, name, save):
    monkeypatch.setattr(times, "MAX_TIMES", 50)
    settings = config(times=str(tmp_path / name))
    save(tmp_path / name, np.arange(50) / 20)
    assert times.stated_timing(settings, None).count == 50
    save(tmp_path / name, np.arange(51) / 20)
    with pytest.raises(InputError, match="over"):
        times.stated_timing(settings, None)


def test_times_are_counted_before_they_are_unpacked(tmp_path):
    save_mat_7_3(path := tmp_path / "t.mat", np.arange(9.0))
    with h5py.File(path, "r+") as file:
        file.create_dataset("vast", (1 << 40,), "f8", chunks=(1024,))
    with pytest.raises(InputError, match="over 16,777,216 times"):
        times.stated_timing(config(times=str(path), times_variable="vast"), None)


@pytest.mark.parametrize("text", [saved.rtklib, saved.nmea, saved.gpx, saved.airdata])
def test_the_count_of_fixes(tmp_path, monkeypatch, text):
    (path := tmp_path / "nav").write_text(text())
    monkeypatch.setattr(fixes, "MAX_FIXES", 40)
    assert len(read_raw(path).time_s) == 40
    monkeypatch.setattr(fixes, "MAX_FIXES", 39)
    with pytest.raises(InputError, match="cut it to the flight"):
        read_raw(path)


@pytest.mark.parametrize(("module", "text"), [(lines, saved.rtklib), (table, saved.airdata)])
def test_reading_stops_once_damaged_rows_must_be_the_majority(tmp_path, monkeypatch, module, text):
    monkeypatch.setattr(module, "MAX_FIXES", 250)
    (path := tmp_path / "nav").write_text(text() + "1,2,3,4,5,x\n" * 251 + text())
    with pytest.raises(InputError, match=r"too few.*\(40\)"):
        read_raw(path)


@pytest.mark.parametrize(("name", "save"), SAVERS[:2])
@pytest.mark.parametrize("shape", [(1025, 3), (3, 1025)])
def test_the_sides_of_a_radiometers_grid(tmp_path, name, save, shape):
    save(tmp_path / name, np.ones(shape))
    with pytest.raises(InputError, match="over 1024 rows or columns"):
        files.measured_beam(load_config("radiometer", {"beam.file": str(tmp_path / name)}))


def test_the_pixels_of_a_cameras_picture(tmp_path, monkeypatch):
    Image.new("L", (40, 40)).save(path := tmp_path / "a.png")
    settings = load_config("radiometer", {"camera.picture": str(path)})
    monkeypatch.setattr(files, "MAX_PICTURE_PIXELS", 1600)
    assert files.camera_picture(settings).shape[2] == 3
    monkeypatch.setattr(files, "MAX_PICTURE_PIXELS", 1599)
    with pytest.raises(InputError, match="too many pixels"):
        files.camera_picture(settings)


def test_the_blocks_of_a_dem(tmp_path):
    def dem(side):
        tiles = {"tiled": True, "blockxsize": side, "blockysize": side, "sparse_ok": True}
        place = "EPSG:4326", rasterio.Affine(1e-5, 0, 8, 0, -1e-5, 47)
        rasterio.open(
            tmp_path / "a.tif", "w", "GTiff", 9000, 9000, 1, *place, "int16", **tiles
        ).close()
        return Dem(tmp_path / "a.tif")

    assert dem(4096).is_on_earth
    with pytest.raises(InputError, match="TILED=YES"):
        dem(4112)
