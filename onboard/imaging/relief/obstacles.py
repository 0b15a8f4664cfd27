"""Finds what rises above a set height."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.imaging.relief import cells as c

REACH_CELLS = 3  # an obstacle is the highest cell within so many, either way
_CLEAR_OF_GROUND = 5.0  # standard deviations, so that noise on level ground raises no alarm


class Obstacle(msgspec.Struct, frozen=True):
    east_m: float
    north_m: float
    height_m: float  # above the ground's mean level
    height_error_m: float


def find_obstacles(cells: NDArray, least_m: float) -> list[Obstacle]:
    """In `cells[row, column, field]`, whose margin of REACH_CELLS serves only for comparison."""
    height_m, error_m = c.height_m(cells), c.height_error_m(cells)
    is_high = (height_m > least_m) & (height_m > _CLEAR_OF_GROUND * error_m)
    sure_m = np.where(is_high, height_m - 2 * error_m, -np.inf)
    inner, side = slice(REACH_CELLS, -REACH_CELLS), 2 * REACH_CELLS + 1
    found = []
    for row, column in np.argwhere(is_high[inner, inner]):
        if sure_m[row : row + side, column : column + side].argmax() == side**2 // 2:
            at = row + REACH_CELLS, column + REACH_CELLS
            found.append(
                Obstacle(*(round(float(m), 2) for m in (*cells[at][c.PLACE], error_m[at])))
            )
    return found
