"""Merges point clouds into a grid of ground cells, keeps it on disk, and finds obstacles in it.

A cell's height is that of the highest surface in it. A mean would sink a mast into the ground
around it, and a maximum would grow with the noise. So heights that agree with the highest within
their errors are averaged, and lower ones ignored. What one cloud says of a cell is one visit.

A height is only a lower bound, "at least", until some visit has seen the surface end there.
"""

import logging
import math
import re
from collections.abc import Iterable
from functools import lru_cache
from io import BytesIO
from itertools import product
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.config.image import Relief
from onboard.formats.revisions import Revisions
from onboard.products.folder import RunFolder
from onboard.products.frames import read_frame, store_frame, stored_frames
from onboard.stream import points as p
from onboard.stream.step import Context, Item

# The last axis of `cells[..., field]`. All are zero where nothing is known.
FIELDS = 9
EAST, NORTH, UP, WEIGHT, VISITS, AMPLITUDE, POINTS, AT_LEAST, SHARED = range(FIELDS)
PLACE = slice(EAST, UP + 1)  # of the highest surface; its WEIGHT is 1 / variance of its noise
_MEANS = [EAST, NORTH, UP, SHARED]  # the last is the error that no number of visits lessens

_AGREEMENT = 3.0  # standard deviations, between visits
_TOP_LAYER = 2.5  # and within one, where a mast's lower points must not drag its top down
_CAUTION = 2.0  # standard deviations taken off each height before the highest is picked
_LEAST_ERROR_M = 0.01

_REACH_CELLS = 3  # an obstacle is the highest cell within so many, either way
_CLEAR_OF_GROUND = 5.0  # standard deviations, so that noise on level ground raises no alarm


SIDE = 64  # cells
_CACHED = 32
_MAX_UNSAVED = 64  # sheets, or 18 MiB


Name = tuple[int, int]  # counts sheets east and north from the origin


log = logging.getLogger(__name__)


def _binned(points: NDArray, cell_m: float) -> tuple[NDArray, NDArray]:
    """Reduce a cloud's `[point, column]` to one visit of each cell that has points.

    Returns the cells' places as `[cell, (column, row)]`, and their values as `[cell, field]`.
    """
    index = np.floor(points[:, [p.EAST, p.NORTH]] / cell_m).astype(np.int64)
    # What points share tells none of them apart, and would blur a mast into its shaft.
    variance = points[:, p.ERROR] ** 2 - points[:, p.SHARED] ** 2
    error_m = np.sqrt(np.maximum(variance, _LEAST_ERROR_M**2))
    order = np.lexsort((_CAUTION * error_m - points[:, p.UP], *index.T))
    points, index, error_m = points[order], index[order], error_m[order]
    is_first = np.r_[True, (index[1:] != index[:-1]).any(axis=1)]
    starts, owner = np.flatnonzero(is_first), np.cumsum(is_first) - 1

    highest = starts[owner]
    below_m = points[highest, p.UP] - points[:, p.UP]
    weight = (below_m < _TOP_LAYER * np.hypot(error_m, error_m[highest])) / error_m**2
    cells = np.ones((len(starts), FIELDS))
    sums_m = np.add.reduceat(points[:, [p.EAST, p.NORTH, p.UP, p.SHARED]] * weight[:, None], starts)
    cells[:, _MEANS] = sums_m / np.add.reduceat(weight, starts)[:, None]
    # Neighbouring points share their noise, so together they count as the best of them.
    cells[:, WEIGHT] = np.maximum.reduceat(weight, starts)
    cells[:, POINTS] = np.bincount(owner)
    cells[:, AMPLITUDE] = np.add.reduceat(points[:, p.AMPLITUDE], starts) / cells[:, POINTS]
    is_closed = (weight > 0) & (points[:, p.AT_LEAST] == 0)
    cells[:, AT_LEAST] = ~np.logical_or.reduceat(is_closed, starts)
    return index[starts], cells


def _merged(old: NDArray, new: NDArray) -> NDArray:
    """Combine `old[cell, field]` with a new visit of each cell.

    Heights that agree are averaged by inverse variance. Where they do not, the higher one stands.
    """
    old_variance = old[:, VISITS] / np.maximum(old[:, WEIGHT], 1e-30)  # of one visit
    rise = (new[:, UP] - old[:, UP]) / np.sqrt(old_variance + 1 / new[:, WEIGHT])
    keeps_old = (old[:, VISITS] > 0) & (rise < _AGREEMENT)
    takes_new = ~keeps_old | (rise > -_AGREEMENT)

    cells = np.empty_like(old)
    for field in (WEIGHT, VISITS):
        cells[:, field] = old[:, field] * keeps_old + new[:, field] * takes_new
    cells[:, POINTS] = old[:, POINTS] + new[:, POINTS]
    cells[:, AT_LEAST] = (at_least(old) | ~keeps_old) & (at_least(new) | ~takes_new)
    for fields, share in (
        (_MEANS, new[:, WEIGHT] * takes_new / cells[:, WEIGHT]),
        ([AMPLITUDE], new[:, POINTS] / cells[:, POINTS]),
    ):
        cells[:, fields] = old[:, fields] + share[:, None] * (new[:, fields] - old[:, fields])
    return cells


def height_m(cells: NDArray) -> NDArray:
    """The height of each of `cells[..., field]`, or NaN where unknown."""
    return np.where(cells[..., VISITS] > 0, cells[..., UP], np.nan)


def height_error_m(cells: NDArray) -> NDArray:
    """The standard deviation of each cell's height, or NaN where unknown."""
    return np.hypot(_noise_m(cells), cells[..., SHARED])


def _noise_m(cells: NDArray) -> NDArray:
    return np.where(cells[..., VISITS] > 0, cells[..., WEIGHT], np.nan) ** -0.5


def amplitude(cells: NDArray) -> NDArray:
    """The mean amplitude of each cell's points, or NaN where unknown."""
    return np.where(cells[..., VISITS] > 0, cells[..., AMPLITUDE], np.nan)


def at_least(cells: NDArray) -> NDArray:
    """Whether each cell's height is only as far up as it was seen."""
    return cells[..., AT_LEAST] > 0


class Obstacle(msgspec.Struct, frozen=True):
    """The top of something that rises above `relief.obstacle_m`."""

    east_m: float
    north_m: float
    height_m: float  # above the ground's mean level
    height_error_m: float
    at_least: bool = False  # it reaches the top of what was seen, and may be far higher

    def height_in_words(self, decimals: int = 0) -> str:
        return f"{'at least ' * self.at_least}{self.height_m:.{decimals}f} m"


def _find_obstacles(cells: NDArray, least_m: float) -> list[Obstacle]:
    """Find the local peaks above `least_m` in `cells[row, column, field]`.

    A margin of _REACH_CELLS serves only for comparison.
    """
    up_m, noise_m, error_m = height_m(cells), _noise_m(cells), height_error_m(cells)
    is_high = (up_m > least_m) & (up_m > _CLEAR_OF_GROUND * noise_m)
    sure_m = np.where(is_high, up_m - 2 * noise_m, -np.inf)
    inner, side = slice(_REACH_CELLS, -_REACH_CELLS), 2 * _REACH_CELLS + 1
    found = []
    for row, column in np.argwhere(is_high[inner, inner]):
        near = np.s_[row : row + side, column : column + side]
        if sure_m[near].argmax() == side**2 // 2:
            at = row + _REACH_CELLS, column + _REACH_CELLS
            east_m, north_m, top_m = (round(float(m), 2) for m in cells[at][PLACE])
            is_open = bool((at_least(cells[near]) & (up_m[near] >= up_m[at])).any())
            found.append(Obstacle(east_m, north_m, top_m, round(float(error_m[at]), 2), is_open))
    return found


class Window(NamedTuple):
    """A rectangle of cells, counted east and north from the origin."""

    columns: range
    rows: range

    @classmethod
    def around(cls, names: list[Name], margin: int = 0) -> "Window":
        """The window that holds these sheets, and `margin` cells more on each side."""
        ends = ((min(axis), max(axis) + 1) for axis in zip(*names, strict=True))
        return cls(*(range(low * SIDE - margin, high * SIDE + margin) for low, high in ends))

    def axes_m(self, cell_m: float) -> tuple[NDArray, NDArray]:
        """East and north of the cells' middles."""
        return (np.array(self.columns) + 0.5) * cell_m, (np.array(self.rows) + 0.5) * cell_m


class Sheets:
    """The grid on disk, in square sheets, so that memory does not grow with the flight.

    A sheet bears the number of its last cloud, so a cloud that is added again counts once.
    Sheets wait in memory until they are saved, so obstacles are found even while the disk fails.
    """

    def __init__(self, run: Path, relief: Relief) -> None:
        self.path, self.relief = run / "relief", relief
        self._files = Revisions(self.path)
        self._unsaved: dict[Name, tuple[NDArray, int]] = {}  # the longest untouched first
        self._read = lru_cache(_CACHED)(self._load)

    def names(self) -> list[Name]:
        return sorted(_names(path.name for path in self.path.glob("*.npz")) | self._unsaved.keys())

    def add(self, number: int, points: NDArray) -> list[Name]:
        """Merge the points of cloud `number`, and return the sheets that they lie on."""
        if not len(points):
            return []
        index, visits = _binned(points, self.relief.cell_m)
        names = sorted({(east, north) for east, north in (index // SIDE).tolist()})
        for name in [it for it in self._unsaved if it not in names][:-_MAX_UNSAVED]:
            del self._unsaved[name]
        for name in names:
            cells, last = self._load(name)
            if last < number:
                _merge_into(cells, name, index, visits)
                self._unsaved.pop(name, None)
                self._unsaved[name] = cells, number
        self._read.cache_clear()
        return names

    def catch_up(self, folder: RunFolder) -> None:
        """Merge again, in memory, the stored clouds that a power cut may have taken from sheets."""
        behind = {name: self._load(name) for name in _names(self._files.unsaved())}
        oldest = min((last for _, last in behind.values()), default=math.inf)
        for number in stored_frames(folder):
            if number > oldest and len(points := stored_points(folder, number)):
                index, visits = _binned(points, self.relief.cell_m)
                for name, (cells, last) in behind.items():
                    if last < number and _merge_into(cells, name, index, visits):
                        self._unsaved[name] = cells, number

    def save(self) -> None:
        """Write the sheets that have changed. Those that an OSError leaves out go on waiting."""
        self.path.mkdir(exist_ok=True)
        for name, (cells, number) in list(self._unsaved.items()):
            np.savez(content := BytesIO(), cells=cells, cloud=number)
            self._files.replace(self._file(name).name, content.getvalue())
            del self._unsaved[name]

    def cells(self, window: Window) -> NDArray:
        """Read a window as `[row, column, field]`, from its south-west corner."""
        cells = np.zeros((len(window.rows), len(window.columns), FIELDS))
        for (east, to_columns, columns), (north, to_rows, rows) in product(*map(_parts, window)):
            cells[to_rows, to_columns] = self._read((east, north))[0][rows, columns]
        return cells

    def obstacles(self, name: Name) -> list[Obstacle]:
        cells = self.cells(Window.around([name], _REACH_CELLS))
        return _find_obstacles(cells, self.relief.obstacle_m)

    def _load(self, name: Name) -> tuple[NDArray, int]:
        if name in self._unsaved:
            return self._unsaved[name]
        path = self._file(name)
        try:
            with np.load(BytesIO(self._files.read(path.name))) as stored:
                cells = stored["cells"]
                if cells.shape[-1] == AT_LEAST:  # release 1.0 stored no more
                    cells = np.pad(cells, [(0, 0), (0, 0), (0, FIELDS - AT_LEAST)])
                return cells.reshape(SIDE, SIDE, FIELDS), int(stored["cloud"])
        except FileNotFoundError:
            pass
        except Exception as error:  # damage surfaces as whatever the library trips over
            log.warning("%s is damaged, and its ground is unknown: %s", path, error)
        return np.zeros((SIDE, SIDE, FIELDS)), -1

    def _file(self, name: Name) -> Path:
        return self.path / f"{name[0]}_{name[1]}.npz"


def _names(files: Iterable[str]) -> set[Name]:
    found = (re.fullmatch(r"(-?\d+)_(-?\d+)\.npz", file) for file in files)
    return {(int(name[1]), int(name[2])) for name in found if name}


def _merge_into(cells: NDArray, name: Name, index: NDArray, visits: NDArray) -> bool:
    """Merge those of a cloud's visits that lie on this sheet, and say whether there were any."""
    here = (index // SIDE == name).all(axis=1)
    column, row = (index[here] % SIDE).T
    cells[row, column] = _merged(cells[row, column], visits[here])
    return bool(here.any())


def store_points(folder: RunFolder, item: Item[p.Cloud], context: Context) -> None:
    """Store a cloud as a frame."""
    cloud, points = item.header, item.samples
    arrays = {
        "points": points[:, : p.AT_LEAST],
        "at_least": points[:, p.AT_LEAST] > 0,
        "shared_m": points[:, p.SHARED],
    }
    arrays |= {name: np.array(value) for name, value in cloud.offsets.items()}
    store_frame(folder, cloud.number, arrays, context)


def stored_points(folder: RunFolder, number: int) -> NDArray:
    """The `points[point, column]` of a stored cloud. A damaged one has none."""
    frame = read_frame(folder, number)
    points = np.pad(frame.get("points", np.empty((0, p.AT_LEAST))), [(0, 0), (0, 2)])
    points[:, p.AT_LEAST] = frame.get("at_least", 0)  # release 1.0 stored neither of these
    points[:, p.SHARED] = frame.get("shared_m", 0)
    return points


def _parts(span: range) -> list[tuple[int, slice, slice]]:
    """Each sheet that a span crosses, and their overlap as slices of the span and the sheet."""
    parts = []
    for sheet in range(span.start // SIDE, (span.stop - 1) // SIDE + 1):
        edge = sheet * SIDE
        low, high = max(span.start, edge), min(span.stop, edge + SIDE)
        parts.append(
            (sheet, slice(low - span.start, high - span.start), slice(low - edge, high - edge))
        )
    return parts
