"""Writes a comparison as GeoJSON, a GeoTIFF or a picture, or as a folder for the viewer."""

import json
import math
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from onboard.comparison.blocks import places_m
from onboard.comparison.pairs import Findings, Standing
from onboard.comparison.passes import ComparedRun
from onboard.comparison.picture import CAME, SHOWN_DB, WENT, write_picture
from onboard.comparison.runs import Comparison, compare
from onboard.comparison.spots import Spot
from onboard.errors import InputError
from onboard.extras import needs_extra
from onboard.formats.atomic import atomic_write
from onboard.geometry.geodesy import Origin, to_geographic
from onboard.products.canvas import BLOCK, Block, Canvas
from onboard.products.folder import RunFolder
from onboard.products.map.frame import Patch
from onboard.products.map.index import Layer, Legend
from onboard.products.map.levels import levels_of
from onboard.products.map.mosaic import Mosaic
from onboard.products.map.tiles import Tile

_ALARM_LIMITS = 1e-3, 1e3  # in a square kilometre
_MOST_LISTED = 500  # in the viewer
_CLASSES = {
    "No change": "#5c6168",
    "Came": CAME,
    "Went": WENT,
    "Not judged: seen by one run": "#1b1d21",
    "Not judged: seen from another side": "#3d2f4f",
    "Not judged: doubtful": "#4a3434",
    "Not judged: not registered": "#cc79a7",
}
_VERDICTS = Layer(
    name="change",
    title="Change",
    legend=Legend.classes(list(_CLASSES), list(_CLASSES.values())),
    urgent=(1, 2),
)
_SPOTS = Layer(
    name="changes",
    title="Changes",
    legend=Legend.classes(["Went", "Came"], [WENT, CAME]),
    kind="geojson",
)


def write_comparison(before: Path, after: Path, out: Path, alarms_per_km2: float) -> str:
    """Compare two runs, write `out` whole or not at all, and return a report for the user."""
    if not _ALARM_LIMITS[0] <= alarms_per_km2 <= _ALARM_LIMITS[1]:
        raise InputError("--false-alarms-per-km2 must be from {:g} to {:g}".format(*_ALARM_LIMITS))
    suffix = _suffix(out)
    with needs_extra("maps", "a .tif file" if suffix else "a folder, which has a .tif file,"):
        if suffix in ("", ".tif"):
            import_module("onboard.products.geotiff")  # before the work, and not after it
    old, new = ComparedRun(before), ComparedRun(after)
    # Beside the output, since a board's usual temporary folder often lies in memory.
    with TemporaryDirectory(prefix=".compare-", dir=out.absolute().parent) as name:
        comparison = compare(old, new, alarms_per_km2, scratch := Path(name))
        if suffix:
            with atomic_write(out) as file:
                _WRITERS[suffix](comparison, file)
        else:
            _write_folder(comparison, RunFolder.create(scratch / "result", old.config))
            (scratch / "result").replace(out)
        return comparison.report()


def _suffix(out: Path) -> str:
    """The format that a name asks for, or "" for a folder."""
    suffix = out.suffix.lower().replace(".tiff", ".tif")
    if suffix and suffix not in _WRITERS:
        raise InputError(
            f"cannot write {out}: the name must end in {' or '.join(_WRITERS)}, or have no "
            "suffix for a folder"
        )
    if not out.absolute().parent.is_dir():
        raise InputError(f"cannot write {out}: there is no folder {out.parent}")
    if suffix and out.exists() and not out.is_file():
        raise InputError(f"cannot write {out}: it exists and is not a file")
    if not suffix and (out.exists() or out.is_symlink()):
        raise InputError(f"{out} already exists, and a folder is never overwritten")
    return suffix


def _write_geojson(comparison: Comparison, file: BinaryIO) -> None:
    file.write(_geojson(comparison, comparison.spots))


def _geojson(comparison: Comparison, spots: list[Spot]) -> bytes:
    """Points in degrees, or in local metres if the runs have no geographic position."""
    features = []
    for spot in spots:
        east_m, north_m, came = spot.place_m.real, spot.place_m.imag, spot.change_db > 0
        place = [round(east_m, 2), round(north_m, 2)]
        properties = {
            "east_m": place[0],
            "north_m": place[1],
            "change_db": round(spot.change_db, 1),
            "area_m2": float(f"{spot.area_m2:.3g}"),
            "label": f"{'Came' if came else 'Went'}, {spot.change_db:+.0f} dB",
            "value": int(came),
        }
        if comparison.origin:
            lat_deg, lon_deg = to_geographic(comparison.origin, east_m, north_m)
            place = [round(float(lon_deg), 8), round(float(lat_deg), 8)]
        point = {"type": "Point", "coordinates": place}
        features.append({"type": "Feature", "geometry": point, "properties": properties})
    collection = {"type": "FeatureCollection", **comparison.figures(), "features": features}
    return json.dumps(collection).encode() + b"\n"


class _ChangeRaster:
    """A `Raster` of the findings. Its bands are NaN where the ground was not judged."""

    bands: tuple[str, ...] = ("change_db", "verdict", "least_change_db")
    averages = False

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self.origin: Origin | None = comparison.origin
        self.bounds_m, self.pixel_m = comparison.bounds_m, comparison.pixel_m

    def blocks(self, canvas: Canvas, scratch: Path) -> Iterator[tuple[Block, NDArray]]:
        side_m = BLOCK * self.pixel_m
        reached = {
            block
            for row, column in self._comparison.findings
            for block in canvas.blocks(
                (column * side_m, -(row + 1) * side_m, (column + 1) * side_m, -row * side_m)
            )
        }
        for block in sorted(reached):
            found = self._comparison.at(*canvas.places_m(block))
            yield block, np.array([found.change_db, found.verdict, found.least_db])


def _write_tif(comparison: Comparison, file: BinaryIO) -> None:
    from onboard.products.geotiff import Notes, write_geotiff

    tags = {name.upper(): f"{value:g}" for name, value in comparison.figures().items()}
    notes = Notes(tags, {}, "dB")
    write_geotiff(_ChangeRaster(comparison), file, lambda: notes)


_WRITERS = {".geojson": _write_geojson, ".tif": _write_tif, ".png": write_picture}


def _write_folder(comparison: Comparison, folder: RunFolder) -> None:
    """Every format, and the map of a finished run."""
    for suffix, write in _WRITERS.items():
        with atomic_write(folder.path / f"changes{suffix}") as file:
            write(comparison, file)
    ground_db = round(comparison.ground_db)
    legend = Legend(
        unit="dB",
        levels=(1, 255),
        values=(ground_db - 35, ground_db + 50),
        shown=(ground_db - SHOWN_DB, ground_db + SHOWN_DB),
        colours=("#000000", "#ffffff"),
    )
    layers: dict[Layer, Callable[[Findings], NDArray]] = {
        _VERDICTS: _classes,
        Layer(name="before", title="Before", legend=legend): lambda it: 10 ** (it.before_db / 10),
        Layer(name="after", title="After", legend=legend): lambda it: 10 ** (it.after_db / 10),
    }
    mosaic = Mosaic(folder.tiles_path, None)
    mosaic.frame(comparison.origin, comparison.pixel_m)
    for layer, values in layers.items():
        mosaic.draw(_Painter(comparison, layer, values))
    mosaic.put_shapes(_SPOTS, _geojson(comparison, comparison.spots[:_MOST_LISTED]))
    folder.write_summary({"ended": "finished", "comparison": comparison.figures()})


def _classes(found: Findings) -> NDArray:
    """Each pixel's number among `_CLASSES`, or NaN where no run saw it."""
    return np.where(found.merit >= Standing.JUDGED, found.verdict % 3, found.merit + 2)


class _Painter:
    """Draws one layer of the findings, over all of their blocks."""

    source: tuple[int, ...] = ()

    def __init__(
        self, comparison: Comparison, layer: Layer, values: Callable[[Findings], NDArray]
    ) -> None:
        self.layer, self._comparison, self._values = layer, comparison, values
        west_m, south_m, east_m, north_m = comparison.bounds_m
        self.corners_m = np.repeat([west_m, east_m], 2), np.tile([south_m, north_m], 2)
        middles = (np.array(list(comparison.findings)) + 0.5) @ (BLOCK, 1j * BLOCK)
        self._middles = KDTree(places_m(middles, comparison.pixel_m).view(float).reshape(-1, 2))

    def is_near(self, east_m: NDArray, north_m: NDArray, margin_m: float) -> NDArray:
        apart_m, _ = self._middles.query(np.stack([east_m, north_m], axis=-1), p=math.inf)
        return apart_m < BLOCK / 2 * self._comparison.pixel_m + margin_m

    def paint(self, tile: Tile, patch: Patch) -> bool:
        values = self._values(self._comparison.at(*patch.places_m()))
        known = np.isfinite(values)
        tile.levels[patch.window] = (
            levels_of(self.layer.legend).encode(np.nan_to_num(values)) * known
        )
        return bool(known.any())
