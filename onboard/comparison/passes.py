"""A run as its passes over the ground: each leg's image, its looks, and where it was seen from.

Legs are kept apart, since each has its own GPS error and looks from its own side. All places are on
the local plane of BEFORE, as east + j north, unless they are called the run's `own`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import asdict, replace
from numpy.typing import NDArray

from onboard.comparison.blocks import Blocks, Window
from onboard.errors import InputError
from onboard.geometry.geodesy import Origin, Place, to_local
from onboard.geometry.pointing import azimuth_cell_m
from onboard.modes.registry import stored_config
from onboard.modes.stripmap.brightness import View, brightness_of
from onboard.modes.stripmap.config import StripmapConfig
from onboard.modes.stripmap.pieces import StoredLeg, legs
from onboard.modes.stripmap.solved_track import Alignment, alignments, stored_tracks
from onboard.products.canvas import Canvas, LocalPlane, bounds_of, on_other_plane, outline
from onboard.products.export import Request
from onboard.products.folder import RunFolder
from onboard.products.map.index import Change, read_index
from onboard.products.sheets.store import SHEET_BLOCKS, Sheets

_MOST_DOUBTFUL = 0.2  # of the weight of a pixel's looks
_LEAST_SPREAD_RAD = math.radians(2)
_TRACK_ROW = np.dtype(
    [("place_m", complex), ("height_m", float), ("forward", complex)]
    + [(name, float) for name in ("length_m", "squint_rad", "spread_rad", "ghost_rad")]
)


class AntennaPath:
    """Where a leg was flown and its beam pointed, as rows close enough to sum over the beam."""

    def __init__(self, rows: NDArray, far_m: float) -> None:
        self._rows, self._far_m = rows, far_m

    def sight(self, at_m: NDArray) -> NDArray:
        """The mean of the unit vectors to the antenna while it saw each place, as [axis, ...].

        The axes are east, north and up. Ground seen from all around has a short one.
        """
        rows, level_m, range_m, weights = self._views(at_m)
        units = np.array(
            [level_m.real, level_m.imag, np.broadcast_to(rows["height_m"], range_m.shape)]
        )
        return (units / range_m * weights).sum(axis=-1)

    def ghost_m(self, at_m: NDArray) -> NDArray:
        """The step along the track from each place to its azimuth ambiguity, on either side."""
        rows, _, range_m, weights = self._views(at_m)
        return (rows["forward"] * rows["ghost_rad"] * range_m * weights).sum(axis=-1)

    def _views(self, at_m: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """Return the rows nearby, with each one's level offset, range and weight `[..., row]`."""
        middle_m = at_m.mean()
        apart_m = abs(self._rows["place_m"] - middle_m)
        rows = self._rows[
            apart_m <= max(self._far_m, apart_m.min()) + 2 * abs(at_m - middle_m).max()
        ]
        level_m = rows["place_m"] - at_m[..., None]
        range_m = np.hypot(abs(level_m), rows["height_m"]) + 1e-3
        level = level_m / range_m
        ahead_rad = np.arcsin(-(level * rows["forward"].conj()).real)
        off = ((ahead_rad - rows["squint_rad"]) / rows["spread_rad"]) ** 2 / 2
        off += 20 * np.maximum(range_m / self._far_m - 1, 0)
        weights = rows["length_m"] / range_m * np.exp(off.min(axis=-1, keepdims=True) - off)
        return rows, level_m, range_m, weights / weights.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Pass:
    """One leg's image on the map, and the path that it was seen from.

    Its `layers` are the power in dB, the looks, which are zero on doubtful ground, and their mean
    weight, which falls toward the beam's edge.
    """

    leg: int
    layers: Blocks
    track: AntennaPath

    def power_db(self, window: Window) -> NDArray:
        """The power in a window, or NaN where the ground is unseen or doubtful."""
        power_db, looks, _ = self.layers.read(window)
        return np.where(looks > 0, power_db, np.nan)


class ComparedRun:
    """A stripmap run that is to be compared."""

    def __init__(self, path: Path) -> None:
        self.folder = RunFolder.open(path)
        if "comparison" in self.folder.summary():
            raise InputError(f"{path} is a comparison, and not a run")
        config = stored_config(self.folder)
        if not isinstance(config, StripmapConfig):
            raise InputError(f"{path} is a run in mode {config.mode}: compare needs stripmap runs")
        # A despeckled image has no known statistics.
        self.config = replace(config, map=replace(config.map, despeckle=False))
        index, self._flown = read_index(self.folder.tiles_path), _flown(self.folder)
        if index is None or not self._flown:
            raise InputError(f"{path} cannot be compared: its tiles folder holds no map or track")
        self.origin = Origin(**asdict(index.origin)) if index.origin else None
        self._in_degrees = index.frame == "web-mercator"

    @property
    def cell_m(self) -> float:
        """The coarser of its resolutions in range and in azimuth."""
        azimuth_m = self.config.image.azimuth_resolution_m or azimuth_cell_m(self.config)
        return max(self.config.radar.range_cell_m, azimuth_m)

    def tracks_m(self, shared: Place | None) -> NDArray:
        """Places along all of its legs."""
        return np.concatenate([self._ends_m(each, shared).ravel() for each in self._flown.values()])

    def passes(self, shared: Place | None, pixel_m: float, scratch: Path) -> list[Pass]:
        """Geocode each leg onto the plane about `shared`, into the new folder `scratch`."""
        scratch.mkdir()
        passes, known = [], self._looks_by_leg()
        for leg in sorted(known.keys() & self._flown.keys()):  # one with no track has no image
            run = brightness_of(Request(self.folder, self.config, legs=(leg,), pixel_m=pixel_m))
            bounds_m = bounds_of(*on_other_plane(self.origin, shared, *outline(run.bounds_m)))
            canvas = Canvas(LocalPlane(), (0.0, 0.0), (pixel_m, pixel_m), bounds_m)
            canvas = canvas.for_plane(shared, self.origin)
            views, layers = run.views(canvas, scratch / "views"), Blocks(scratch / f"leg{leg}", 3)
            for block in views:
                power, (east_m, north_m) = View.of(views[block]).power, canvas.places_m(block)
                # Interpolation beside a bright point can reach zero, which has no logarithm.
                floor = max(1e-3 * float(np.nanmedian(power)), 1e-30)
                power_db = 10 * np.log10(np.maximum(power, floor))
                layers[block] = np.array([power_db, *known[leg](east_m + 1j * north_m)])
            views.discard()
            passes.append(Pass(leg, layers, self._track(self._flown[leg], shared)))
        return passes

    def _looks_by_leg(self) -> dict[int, Callable[[NDArray], NDArray]]:
        """For each imaged leg, a function from the run's own places to their looks and weight."""
        if not self.config.image.azimuth_resolution_m:
            return {leg: partial(_single_look, each) for leg, each in legs(self.folder).items()}
        sheets, moves = Sheets.open(self.folder.sheets_path), alignments(stored_tracks(self.folder))
        numbers = sorted({leg for each in sheets.listing().values() for leg in each})
        return {leg: partial(_looks, sheets, leg, moves.get(leg, Alignment())) for leg in numbers}

    def _ends_m(self, flown: list[Change], shared: Place | None) -> NDArray:
        """[stretch, (start, end)] of a leg's track."""
        ends = np.array([(each.track.start, each.track.end) for each in flown if each.track])
        first, second = ends[..., 0], ends[..., 1]
        if self._in_degrees and self.origin:
            first, second = to_local(self.origin, second, first)
        east_m, north_m = on_other_plane(self.origin, shared, first, second)
        return east_m + 1j * north_m

    def _track(self, flown: list[Change], shared: Place | None) -> AntennaPath:
        radar, image, stretches = self.config.radar, self.config.image, []
        for change, (start_m, end_m) in zip(flown, self._ends_m(flown, shared), strict=True):
            assert change.track and change.quality
            spread_rad = max(math.radians(change.quality.beam_deg) / 3, _LEAST_SPREAD_RAD)
            length_m = abs(end_m - start_m)
            count = math.ceil(length_m / (spread_rad * max(image.near_m, image.far_m / 10)))
            rows = np.empty(count, _TRACK_ROW)
            rows["place_m"] = start_m + (end_m - start_m) * np.arange(0.5, count) / count
            rows["forward"], rows["length_m"] = (end_m - start_m) / length_m, length_m / count
            rows["height_m"], rows["spread_rad"] = change.track.height_m, spread_rad
            rows["squint_rad"] = math.radians(change.quality.squint_deg)
            speed_m_s = max(change.track.speed_m_s, 1e-3)
            rows["ghost_rad"] = radar.wavelength_m * radar.prf_hz / (2 * speed_m_s)
            stretches.append(rows)
        return AntennaPath(np.concatenate(stretches), image.far_m)


def _flown(folder: RunFolder) -> dict[int, list[Change]]:
    """The changes of the run's map that carry a stretch of track, by leg."""
    path, by_leg = folder.tiles_path / "changes.jsonl", dict[int, list[Change]]()
    if not path.exists():
        return by_leg
    with path.open("rb") as file:
        for line in file:
            try:
                change = msgspec.json.decode(line, type=Change)
            except msgspec.DecodeError:  # a line that a crash cut short
                continue
            if change.quality and (track := change.track) and track.start != track.end:
                by_leg.setdefault(track.leg, []).append(replace(change, tiles=[]))
    return by_leg


def _single_look(leg: StoredLeg, own_m: NDArray) -> NDArray:
    """One look on ground that had its whole aperture and a sound nav, and none elsewhere."""
    line = leg.grid.leg
    east, north, _ = line.forward
    along_m = (own_m.real - line.east_m) * east + (own_m.imag - line.north_m) * north
    looks, least_m, most_m = np.zeros(own_m.shape, np.float32), along_m.min(), along_m.max()
    for piece in leg.pieces:
        header = piece.header
        start_m = (header.first_line - 0.5) * header.azimuth_step_m
        end_m = min(start_m + piece.shape[0] * header.azimuth_step_m, header.lit_m[1])
        start_m = max(start_m, header.lit_m[0])
        if not header.doubtful and start_m <= most_m and end_m >= least_m:
            looks[(along_m >= start_m) & (along_m <= end_m)] = 1
    return np.array([looks, looks])


def _looks(sheets: Sheets, leg: int, alignment: Alignment, own_m: NDArray) -> NDArray:
    """A leg's looks at each place, or none if too many are doubtful, and their mean weight."""
    stored_m = (own_m - alignment.shift_m) / alignment.rotation
    (north, row), (east, column) = (
        np.divmod(np.floor(each / sheets.sheet_m * SHEET_BLOCKS).astype(int), SHEET_BLOCKS)
        for each in (stored_m.imag, stored_m.real)
    )
    looks = np.zeros((2, *own_m.shape), np.float32)
    for place, numbers in sheets.listing(bounds_of(stored_m.real, stored_m.imag)).items():
        if leg in numbers:
            counts, weights, doubtful = sheets.looks(place, leg)
            on = (north == place[0]) & (east == place[1])
            sound = np.array([counts * (doubtful <= _MOST_DOUBTFUL), weights])
            looks[:, on] = sound[:, row[on], column[on]]
    return looks
