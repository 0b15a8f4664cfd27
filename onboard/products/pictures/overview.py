"""Scales a leg of any length down to the pixels of one picture."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.products.ground import swath_m
from onboard.products.pictures.enlarge import Enlarged
from onboard.products.projector import GroundGrid, Projector
from onboard.products.reader import StoredLeg
from onboard.products.scratch import Scratches

# A resolution cell is taken to be this many samples, so that the config is not needed.
_LINES_PER_CELL = 4
_BINS_PER_CELL = 2
_PEAK = 1e8  # power is scaled to this, so that its squares fit single precision
_TINY = 1e-30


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
    scratch = Scratches()
    projector = Projector(grid, leg.grid, leg.columns, scratch)
    squares, counts = np.zeros((rows, columns)), np.zeros(rows)
    for item in leg.items():
        cells = grid.rows(item.header.first_line, len(item.samples))
        middles = (np.arange(cells.start, cells.stop) + 0.5) * grid.lines_per_row - lines.start
        pixels = np.clip((middles * rows / len(lines)).astype(int), 0, rows - 1)
        reached, sizes = np.unique(pixels, return_counts=True)
        power = projector.power(item, scratch["power"]((len(cells), grid.columns)))
        sums = _sums_of_squares(power, sizes)
        squares[reached] += np.einsum("rcs->rc", sums.reshape(-1, columns, cells_per_column))
        counts[reached] += sizes * cells_per_column
    squares /= np.maximum(counts, 1)[:, None]
    # Toward nadir one range cell spreads over ever more ground, and would glare as a streak.
    ground_m = near_m + (np.arange(columns) + 0.5) * (far_m - near_m) / columns
    return np.sqrt(squares, out=squares) * (ground_m / np.hypot(ground_m, leg.grid.leg.height_m))


def _sums_of_squares(power: NDArray, sizes: NDArray) -> NDArray:
    """Over groups of rows that have these sizes, one after another."""
    members = np.arange(sizes.max())
    groups = power.take((sizes.cumsum() - sizes)[:, None] + members, axis=0, mode="clip")
    groups[members >= sizes[:, None]] = 0
    scale = np.float64(max(power.max(), _TINY)) / _PEAK
    groups *= np.float32(1 / scale)
    return np.einsum("gmc,gmc->gc", groups, groups) * scale**2
