"""Geocodes and merges one run's legs into a map of brightness, on any canvas.

The live map's tiles hold only 8 bits. So it is made afresh from the stored SLC pieces, or with
looks from their stored mean.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.geometry.dem import open_dem
from onboard.geometry.geodesy import Bounds, Origin
from onboard.modes.stripmap.config import StripmapConfig
from onboard.modes.stripmap.courses import Courses, NothingImaged
from onboard.modes.stripmap.geocoding import GeocodedPiece
from onboard.modes.stripmap.multilook import swath_m
from onboard.modes.stripmap.pieces import StoredLeg, StoredPiece, legs
from onboard.modes.stripmap.radiometry import DESPECKLING_REACH, despeckled
from onboard.modes.stripmap.solved_track import Alignment, alignments, stored_tracks
from onboard.products.blocks import Sums, weighted_mean
from onboard.products.canvas import BLOCK, Block, Canvas, bounds_of
from onboard.products.export import Request
from onboard.products.map.frame import Patch
from onboard.products.sheets.resampling import layers, resampled
from onboard.products.sheets.store import SHEET_BLOCKS, Place, Sheets
from onboard.sar.looks.layout import LookLayout

EMPTY = "the map would be empty: no pixel of it holds an echo"
_CELLS_PER_PIXEL = 0.75  # at most, by default
_VIEW_LAYERS = 5


class View(NamedTuple):
    """How a run saw one block of a canvas. Each is [row, column]."""

    power: NDArray  # the weighted mean, and NaN where nothing was imaged
    weight: NDArray  # about 1 for each pass through the middle of the beam, and 0 where unseen
    looks: NDArray  # the weights' sum squared over the sum of their squares, whatever the pixel
    direction: NDArray  # the mean level unit vector of the beam, as east + 1j * north

    @classmethod
    def of(cls, sums: NDArray) -> "View":
        """Make the view from a block of `RunBrightness.views`."""
        total, weight, squared, east, north = sums
        looks = np.nan_to_num(weighted_mean(weight * weight, squared))
        direction = np.nan_to_num(weighted_mean(east, weight) + 1j * weighted_mean(north, weight))
        return cls(weighted_mean(total, weight), weight, looks, direction)


class RunBrightness(ABC):
    """The radiometrically corrected power of one run, from the legs that a request chooses."""

    origin: Origin | None
    bounds_m: Bounds  # of all that those legs imaged, whatever the request's area
    pixel_m: float  # the request's, or else one that suits the run
    legs: list[int]

    @abstractmethod
    def shares(self, canvas: Canvas, viewed: bool = False) -> Iterator[tuple[Block, NDArray]]:
        """Yield what to add to `Sums`, on a canvas of this run's plane. A block may recur.

        The layers are power × weight and weight. If `viewed`, there follow the squared weight,
        and the weight × the east and the north of the beam's direction.
        """

    def views(self, canvas: Canvas, path: Path) -> Sums:
        """Gather the run in a file of 20 bytes a pixel, whose blocks `View.of` reads."""
        sums = Sums(path, _VIEW_LAYERS)
        for block, share in self.shares(canvas, viewed=True):
            sums.add(block, share)
        return sums


class PieceBrightness(RunBrightness):
    """The brightness of a run without looks, which is made from its SLC pieces."""

    def __init__(self, request: Request[StripmapConfig]) -> None:
        if not (stored := legs(request.folder)):
            raise NothingImaged("there is no image: no piece of a strip was made")
        self._config, self._time_s = request.config, request.time_s
        self._dem = open_dem(self._config)
        self.origin = next(iter(stored.values())).grid.leg.origin
        self._courses = Courses(request, self.origin)
        self.legs = self._courses.chosen(stored)
        self.pixel_m = request.pixel_m or _two_digits(
            _CELLS_PER_PIXEL * self._config.radar.range_cell_m
        )
        pieces = [piece for leg in self.legs for piece in stored[leg].pieces]
        self._pieces = list(filter(self._is_in_time, pieces)) if self._time_s else pieces
        if not self._pieces:
            raise NothingImaged(EMPTY)
        self._reaches_m = np.array([self._reach_m(piece) for piece in self._pieces])
        self.bounds_m = bounds_of(self._reaches_m[:, 0::2], self._reaches_m[:, 1::2])

    def shares(self, canvas: Canvas, viewed: bool = False) -> Iterator[tuple[Block, NDArray]]:
        reaches_m, shown_m = self._reaches_m, canvas.reach_m
        wanted = (reaches_m[:, :2] < shown_m[2:]) & (reaches_m[:, 2:] > shown_m[:2])
        pieces = [self._pieces[index] for index in np.flatnonzero(wanted.all(axis=1))]
        for item in StoredLeg(pieces).items():
            geocoded = GeocodedPiece(self._config, item, self.pixel_m, self._dem)
            leg = item.header.leg.number
            for block in self._blocks_near(geocoded, canvas):
                east_m, north_m = canvas.places_m(block)
                power, weight = geocoded.at(east_m, north_m)
                weight *= canvas.covered(block)
                if self._time_s:
                    weight *= self._courses[leg].passed(east_m + 1j * north_m, self._time_s)
                if weight.any():
                    share = [power * weight, weight]
                    if viewed:
                        direction = self._courses[leg].direction(0j)
                        share += [weight * weight, weight * direction.real, weight * direction.imag]
                    yield block, np.array(share, np.float32)

    def _is_in_time(self, piece: StoredPiece) -> bool:
        assert self._time_s
        header = piece.header
        along_m = (header.first_line + np.array([-0.5, piece.shape[0]])) * header.azimuth_step_m
        ends_m = np.transpose(header.leg.ground_m(along_m, np.zeros(()))) @ (1, 1j)
        return self._courses[header.leg.number].may_have_passed(ends_m, self._time_s)

    def _blocks_near(self, geocoded: GeocodedPiece, canvas: Canvas) -> list[Block]:
        blocks = list(canvas.blocks(geocoded.bounds_m))
        middles = (np.reshape(blocks, (-1, 2)).T + 0.5) * BLOCK
        near = geocoded.is_near(*canvas.local_m(*middles), margin_m=BLOCK * self.pixel_m)
        return [blocks[index] for index in np.flatnonzero(near)]

    def _reach_m(self, piece: StoredPiece) -> Bounds:
        """The rectangle that a piece may show, from its header alone."""
        header, (lines, bins) = piece.header, piece.shape
        near_m, far_m = swath_m(header, bins)
        if self._dem:
            near_m, far_m = 0.0, math.hypot(far_m, header.leg.height_m)
        along_m = (header.first_line + np.array([[-0.5], [lines - 0.5]])) * header.azimuth_step_m
        return bounds_of(*header.leg.ground_m(along_m, header.side * np.array([near_m, far_m])))


class LookBrightness(RunBrightness):
    """The brightness of a run with looks, which is read from their stored mean."""

    def __init__(self, request: Request[StripmapConfig]) -> None:
        self._config, self._time_s = request.config, request.time_s
        if not request.folder.sheets_path.exists():
            raise NothingImaged("there is no map: no look was stored")
        self._sheets = sheets = Sheets.open(request.folder.sheets_path)
        if not (listing := sheets.listing()):
            raise NothingImaged(EMPTY)
        self.origin = sheets.grid.origin
        self._courses = Courses(request, self.origin)
        self.legs = self._courses.chosen({leg for legs in listing.values() for leg in legs})
        self._legs = {
            place: chosen
            for place, legs in listing.items()
            if (chosen := [leg for leg in legs if self._shows(leg, place)])
        }
        if not self._legs:
            raise NothingImaged(EMPTY)
        layout = LookLayout(self._config)
        self._look_share = layout.look_rad / layout.beam_rad  # of a pass
        self._alignments, self._margin_m = alignments(stored_tracks(request.folder)), 0.0
        if self._alignments:
            corners_m = np.array(list(self._legs)) @ (1j, 1) * sheets.sheet_m
            self._margin_m = max(
                float(
                    abs(each.moved(corners_m) - corners_m).max()
                    + abs(each.rotation - 1) * sheets.sheet_m
                )
                for each in self._alignments.values()
            )
        cell_m = 2 * sheets.grid.pixel_m
        self.pixel_m = request.pixel_m or _two_digits(_CELLS_PER_PIXEL * cell_m)
        self.bounds_m = self._widened(self._lit_m())

    def shares(self, canvas: Canvas, viewed: bool = False) -> Iterator[tuple[Block, NDArray]]:
        for block in sorted(self._blocks(canvas)):
            if (covered := canvas.covered(block)).any():
                share = _despeckled(
                    self._config, partial(self._read, viewed), _patch(canvas, block)
                )
                share[0] = np.fmax(share[0], 0) * share[1]
                share *= covered
                if share[1].any():
                    yield block, share

    def _read(self, viewed: bool, patch: Patch) -> NDArray:
        """The layers of `shares`, but with the mean power first.

        Each leg that autofocus corrected is moved to where its track fits the nav.
        """
        down_m, across_m = np.multiply(patch.shape, (patch.down_m, patch.across_m))
        corners_m = patch.first_m + np.array([0, down_m, across_m, down_m + across_m])
        near = self._sheets.listing(self._widened(bounds_of(corners_m.real, corners_m.imag)))
        legs = sorted({leg for place in near for leg in self._legs.get(place, ())})
        one_by_one = viewed or self._alignments or self._time_s or not legs
        sums = np.zeros((_VIEW_LAYERS if viewed else 2, *patch.shape), np.float32)
        for group in [[leg] for leg in legs] if one_by_one else [legs]:
            source = self._alignments.get(leg := group[0], Alignment()).source_of(patch)
            power, weight, *squared = layers(self._sheets, source, group, 3 if viewed else 2)
            seen = np.isfinite(power)
            if self._time_s:
                east_m, north_m = patch.places_m()
                seen &= self._courses[leg].passed(east_m + 1j * north_m, self._time_s)
            weight = weight * seen * np.float32(self._look_share)
            sums[0] += np.fmax(power, 0) * weight
            sums[1] += weight
            if viewed:
                direction = self._courses[leg].direction(corners_m.mean())
                sums[2] += squared[0] * seen * self._look_share**2
                sums[3] += weight * direction.real
                sums[4] += weight * direction.imag
        sums[0] = weighted_mean(sums[0], sums[1])
        return sums

    def _shows(self, leg: int, place: Place) -> bool:
        """Whether a leg's sheet may hold some of what was chosen."""
        if leg not in self.legs or not self._time_s:
            return leg in self.legs
        corners_m = (np.array([0, 1, 1j, 1 + 1j]) + complex(*place[::-1])) * self._sheets.sheet_m
        return self._courses[leg].may_have_passed(corners_m, self._time_s)

    def _widened(self, bounds_m: Bounds) -> Bounds:
        """Widen the bounds by as far as any leg's alignment moves it."""
        (west, south, east, north), margin_m = bounds_m, self._margin_m
        return west - margin_m, south - margin_m, east + margin_m, north + margin_m

    def _blocks(self, canvas: Canvas) -> set[Block]:
        sheet_m = self._sheets.sheet_m
        return {
            block
            for north, east in self._sheets.listing(self._widened(canvas.reach_m)).keys()
            & self._legs.keys()
            for block in canvas.blocks(
                self._widened(
                    (east * sheet_m, north * sheet_m, (east + 1) * sheet_m, (north + 1) * sheet_m)
                )
            )
        }

    def _lit_m(self) -> Bounds:
        """The rectangle that holds every block with a look. Only the outermost sheets are read."""
        places = np.array(list(self._legs))
        outermost = ((places == places.min(axis=0)) | (places == places.max(axis=0))).any(axis=1)
        corners = np.concatenate([self._lit_corners((n, e)) for n, e in places[outermost].tolist()])
        return bounds_of(*(corners.T[::-1] * self._sheets.sheet_m))

    def _lit_corners(self, place: Place) -> NDArray:
        """[corner, (north, east)] of what is lit on a sheet, in sheets from the origin."""
        lit = np.argwhere(self._sheets.mean(place, self._legs[place])[1])
        within = (
            [lit.min(axis=0), lit.max(axis=0) + 1] if len(lit) else [(0, 0), (SHEET_BLOCKS,) * 2]
        )
        return np.divide(within, SHEET_BLOCKS) + place


def brightness_of(request: Request[StripmapConfig]) -> RunBrightness:
    """Open a run's brightness, or raise `NothingImaged` if the request chooses none of it."""
    has_looks = request.config.image.azimuth_resolution_m
    return LookBrightness(request) if has_looks else PieceBrightness(request)


def mean_power(config: RadarConfig, sheets: Sheets, patch: Patch) -> NDArray:
    """The mean of the looks at a patch's pixels, despeckled if asked, and NaN where unknown."""
    return _despeckled(config, lambda wider: resampled(sheets, wider)[None], patch)[0]


def _despeckled(config: RadarConfig, read: Callable[[Patch], NDArray], patch: Patch) -> NDArray:
    """What `read` gives as [layer, row, column], with the first layer despeckled if asked."""
    if not config.map.despeckle:
        return read(patch)
    reach, (rows, columns) = DESPECKLING_REACH, patch.shape
    window = slice(0, rows + 2 * reach), slice(0, columns + 2 * reach)
    first_m = patch.first_m - reach * (patch.down_m + patch.across_m)
    wider = read(Patch(window, first_m, patch.down_m, patch.across_m))
    wider[0] = np.where(np.isfinite(wider[0]), despeckled(np.nan_to_num(wider[0])), np.nan)
    return wider[:, reach:-reach, reach:-reach]


def _patch(canvas: Canvas, block: Block) -> Patch:
    """A block as an even lattice, which it is too small to depart from."""
    rows, columns = (np.add(block, 0.5) * BLOCK + [(0, 0), (1, 0), (0, 1)]).T
    east_m, north_m = canvas.local_m(rows, columns)
    middle_m, below_m, beside_m = (east_m + 1j * north_m).tolist()
    down_m, across_m = below_m - middle_m, beside_m - middle_m
    first_m = middle_m - (BLOCK - 1) / 2 * (down_m + across_m)
    return Patch((slice(0, BLOCK), slice(0, BLOCK)), first_m, down_m, across_m)


def _two_digits(size_m: float) -> float:
    """Round down to two significant digits."""
    decimals = 1 - math.floor(math.log10(size_m))
    return math.floor(size_m * 10**decimals) / 10**decimals
