"""The part of a leg that is exported, laid out as SICD wants it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.imaging.stripmap.headers import Piece
from onboard.products.exports.request import Request, bounds_of, outline
from onboard.products.ground import swath_m
from onboard.products.reader import StoredLeg

MOST_SIDE = 1_000_000  # pixels, as the standard has it


@dataclass(frozen=True)
class Chip:
    """Rows are range bins. Columns are lines, reversed if looking left so as not to be mirrored."""

    grid: Piece
    bins: range
    lines: range  # in the order of the columns

    @classmethod
    def of(cls, leg: StoredLeg, request: Request, strides: list[int]) -> "Chip":
        bins, lines = _wanted(leg, request) if request.area else (range(leg.columns), leg.lines)
        chip = cls(leg.grid, bins[:: strides[0]], lines[:: strides[1] * leg.grid.side])
        if min(chip.shape) < 2 or not len(chip.ground_rows):
            raise InputError("there is too little ground for a SICD: it needs 2 by 2 pixels")
        if max(chip.shape) > MOST_SIDE:
            raise InputError(
                f"the image is {len(chip.bins):,} by {len(chip.lines):,} pixels, and SICD allows "
                f"{MOST_SIDE:,} a side: choose a part with --area"
            )
        return chip

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.bins), len(self.lines)

    @property
    def steps_m(self) -> tuple[float, float]:
        grid = self.grid
        return self.bins.step * grid.range_step_m, abs(self.lines.step) * grid.azimuth_step_m

    @property
    def range_m(self) -> NDArray:
        return self.grid.range_m(self.bins.stop)[self.bins]

    @property
    def ground_rows(self) -> NDArray:
        """Those whose range reaches the ground."""
        return np.flatnonzero(self.range_m > self.grid.leg.height_m + self.grid.range_step_m)

    @property
    def centre(self) -> tuple[int, int]:
        """The row and column of the scene centre point."""
        return int(np.median(self.ground_rows)), len(self.lines) // 2


def _wanted(leg: StoredLeg, request: Request) -> tuple[range, range]:
    """The bins and lines that hold the area, on level ground."""
    grid, line = leg.grid, leg.grid.leg
    ends_m = np.array([[leg.lines.start], [leg.lines.stop]]) * grid.azimuth_step_m
    whole_m = bounds_of(*line.ground_m(ends_m, grid.side * np.array(swath_m(grid, leg.columns))))
    east_m, north_m = outline(request.within_area(line.origin, whole_m))
    from_start_m = north_m - line.north_m + 1j * (east_m - line.east_m)
    beside_m = from_start_m * np.exp(-1j * line.heading_rad)  # along, and to the right
    range_m = np.hypot(np.maximum(grid.side * beside_m.imag, 0), line.height_m)
    return (
        _span((range_m - grid.first_range_m) / grid.range_step_m, range(leg.columns)),
        _span(beside_m.real / grid.azimuth_step_m, leg.lines),
    )


def _span(places: NDArray, within: range) -> range:
    first, last = math.floor(places.min()), math.ceil(places.max())
    return range(max(first, within.start), min(last + 1, within.stop))
