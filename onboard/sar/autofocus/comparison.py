"""Compares a corrected piece of the image with the same piece uncorrected.

The search sees only chosen patches, through a model of their echoes. This looks at every pixel that
the user would get, so it also catches a correction that suits some points and blurs the others.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

_TILE_COLUMNS = 8
_BRIGHT = 0.1  # of the block's brightest tile: all above it weigh the same
_WORSE_DB = 0.5  # a peak that moves between pixels can seem to lose this much


class Tiles(NamedTuple):
    """Sums over the pixels of each tile of a piece, as `[row, column]`."""

    power: NDArray
    squared_power: NDArray
    brightest: float  # the most power in a tile anywhere in the block


def tiles(block: NDArray, columns: int, rows: range, tile_lines: int) -> Tiles:
    """Tiles about `tile_lines` long, over these `rows` of the circular image in `block`."""
    count = max(len(rows) // tile_lines, 1)
    by_column = _sums(block, columns, rows.start, max(len(rows) // count, 1))
    power, squared = np.add.reduceat(by_column, np.arange(0, columns, _TILE_COLUMNS), axis=2)
    return Tiles(power[:count], squared[:count], float(power.max()))


@njit(cache=True, nogil=True, fastmath=True)
def _sums(block: NDArray, columns: int, start: int, tile_lines: int) -> NDArray:
    lines = len(block)
    sums = np.zeros((2, lines // tile_lines + 1, columns))
    for line in range(lines):
        values = block[(start + line) % lines]
        power, squared = sums[0, line // tile_lines], sums[1, line // tile_lines]
        for column in range(columns):
            pixel = np.float64(values[column].real) ** 2 + np.float64(values[column].imag) ** 2
            power[column] += pixel
            squared[column] += pixel * pixel
    return sums


def is_blurred(corrected: Tiles, plain: Tiles) -> bool:
    """Whether the bright tiles have on average spread their power over more pixels."""
    bright = _BRIGHT * plain.brightest
    weights = np.minimum(np.minimum(corrected.power, plain.power), bright)
    lit = weights > 0
    after, before = (each.squared_power[lit] / each.power[lit] ** 2 for each in (corrected, plain))
    # One bright tile's worth of "no change" keeps a piece that holds only sidelobes from deciding.
    total = weights[lit].sum() + bright
    return bool(weights[lit] @ (10 * np.log10(before / after)) > _WORSE_DB * total)
