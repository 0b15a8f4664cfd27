"""Remembers where each leg saw hazards, so that no other leg takes that ground for clear."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.imaging.landing.ground import HAZARD, Cells, Ground

_CORNERS = (np.indices((2, 2)).reshape(2, -1, 1) - 0.5) * 0.999
_SPAN = np.arange(3)[:, None]  # a cell at any angle lies across at most three rows


@dataclass(frozen=True, slots=True)
class _Section:
    cells: Cells
    hazards: NDArray  # one bit to a cell

    def corners_m(self) -> tuple[NDArray, NDArray]:
        """East and north, each as [corner, hazard]."""
        cells = self.cells
        bits = np.unpackbits(self.hazards, count=cells.rows * cells.columns)
        row, column = np.nonzero(bits.reshape(cells.shape))
        return cells.place_m(row + _CORNERS[0], column + _CORNERS[1])


class SeenHazards:
    def __init__(self) -> None:
        self._sections: list[_Section] = []
        self._discs_m: list[tuple[float, float, float]] = []  # east, north and radius, of each

    def add(self, ground: Ground) -> None:
        cells, hazards = ground.cells, ground.hazard == HAZARD
        if hazards.any():
            east_m, north_m = cells.place_m(*(np.array(cells.shape) - 1) / 2)
            radius_m = np.hypot(*cells.shape) / 2 * cells.cell_m
            self._sections.append(_Section(cells, np.packbits(hazards)))
            self._discs_m.append((float(east_m), float(north_m), float(radius_m)))

    def marked(self, ground: Ground) -> Ground:
        """A copy, in which a cell is a hazard if one that another leg saw may reach into it."""
        cells, copy = ground.cells, Ground(ground.cells, ground.layers.copy())
        east_m, north_m, radius_m = np.reshape(self._discs_m, (-1, 3)).T
        near = cells.holds(*cells.index(east_m, north_m), margin=radius_m / cells.cell_m + 1)
        for section in (self._sections[index] for index in np.flatnonzero(near)):
            if section.cells.leg.number != cells.leg.number:
                rows, columns = map(_spanned, cells.index(*section.corners_m()))
                row, column = np.broadcast_arrays(rows[:, None], columns)
                inside = cells.holds(row, column)
                copy.hazard[row[inside], column[inside]] = HAZARD
        copy.headroom[copy.hazard == HAZARD] = np.nan
        return copy


def _spanned(corners: NDArray) -> NDArray:
    """Every row, or column, from a cell's first corner to its last."""
    return np.minimum(corners.min(axis=0) + _SPAN, corners.max(axis=0))
