"""Scales a leg of any length down to the pixels of one picture."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.products.enlarge import Enlarged
from onboard.products.ground import GroundGrid, Projector, swath_m
from onboard.products.reader import StoredLeg
from onboard.products.scratch import Scratches

# A resolution cell is taken to be this many samples, so that the config is not needed.
_LINES_PER_CELL = 4
_BINS_PER_CELL = 2
_PEAK, _TINY = 1e8, 1e-30  # power is scaled to this peak, so that its squares fit single precision


def overview(stored: StoredLeg, rows: int, columns: int) -> NDArray:
    """Power per area as [along, ground range], in at most `rows` by `columns` even parts.

    Power is averaged within a resolution cell. Where a pixel holds many cells it shows their
    root mean square power: speckle still smooths out, but a point is not averaged away.
    """
    leg = Enlarged(stored, rows, columns)
    lines = leg.lines
    rows = min(rows, len(lines))
    near_m, far_m = swath_m(leg.grid, leg.columns)
    cells_per_column = math.ceil(leg.columns / _BINS_PER_CELL / columns)
    grid = GroundGrid(
        # Rows that are not a whole fraction of a pixel move by up to half their own length.
        lines_per_row=min(max(1, len(lines) // rows // 2), _LINES_PER_CELL),
        near_m=near_m,
        column_m=(far_m - near_m) / (columns * cells_per_column),
        columns=columns * cells_per_column,
    )
    projector = Projector(grid, leg.grid, leg.columns, Scratches())
    squares, counts = np.zeros((rows, columns)), np.zeros(rows)
    for item in leg.items():
        cells = grid.rows(item.header.first_line, len(item.samples))
        middles = (np.arange(cells.start, cells.stop) + 0.5) * grid.lines_per_row - lines.start
        pixels = np.clip((middles * rows / len(lines)).astype(int), 0, rows - 1)
        reached, firsts, sizes = np.unique(pixels, return_index=True, return_counts=True)
        squares[reached] += _sums_of_squares(projector.power(item), firsts, cells_per_column)
        counts[reached] += sizes * cells_per_column
    squares /= np.maximum(counts, 1)[:, None]
    # Toward nadir one range cell spreads over ever more ground, and would glare as a streak.
    ground_m = near_m + (np.arange(columns) + 0.5) * (far_m - near_m) / columns
    return np.sqrt(squares, out=squares) * (ground_m / np.hypot(ground_m, leg.grid.leg.height_m))


def _sums_of_squares(power: NDArray, first_rows: NDArray, columns: int) -> NDArray:
    """Over groups of so many columns, and of the rows from each first one. `power` is lost."""
    peak = np.float64(max(power.max(), _TINY))
    power *= np.float32(_PEAK / peak)
    np.square(power, out=power)
    sums = np.array([group.sum(axis=0) for group in np.split(power, first_rows[1:])])
    return np.einsum("rcs->rc", sums.reshape(len(sums), -1, columns)) * (peak / _PEAK) ** 2
