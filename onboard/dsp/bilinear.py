"""Bilinear and nearest-neighbour interpolation of a 2-D table, quick enough for every map pixel."""

import numpy as np
from numpy.typing import NDArray


def bilinear(table: NDArray, row: NDArray, column: NDArray) -> NDArray:
    """`table` at fractional rows and columns. It is contiguous and at least 2 by 2.

    A position outside the table takes the value at the nearest edge.
    """
    return Positions(table.shape, row.astype(np.float32), column.astype(np.float32)).between(table)


class Positions:
    """Fractional positions, prepared once and then read from any table of this `shape`.

    `row` and `column` are float32 arrays of one shape, and are overwritten.
    """

    def __init__(self, shape: tuple[int, ...], row: NDArray, column: NDArray) -> None:
        self._width = shape[1]
        top, left = _split(row, shape[0]), _split(column, shape[1])
        top *= self._width
        top += left
        self._index, self._down, self._across = top, row, column

    def between(self, table: NDArray) -> NDArray:
        """The table interpolated bilinearly at each position."""
        flat, index = table.ravel(), self._index.astype(np.intp)
        a, b, c, d = (
            flat[offset:].take(index, mode="wrap")  # the fastest mode; no index is out of range
            for offset in (0, 1, self._width, self._width + 1)
        )
        return _lerp(_lerp(a, b, self._across), _lerp(c, d, self._across), self._down)

    def nearest(self, table: NDArray) -> NDArray:
        steps = np.rint(self._down)
        steps *= self._width
        steps += np.rint(self._across)
        index = steps.astype(np.int32)
        index += self._index
        return table.ravel().take(index, mode="wrap")


class Crossings:
    """Like `Positions`, and far cheaper, for the grid of all `rows` with all `columns`.

    Both are 1-D and are overwritten. The columns must rise or fall steadily.
    """

    def __init__(self, shape: tuple[int, ...], rows: NDArray, columns: NDArray) -> None:
        self._top, left = _split(rows, shape[0]), _split(columns, shape[1])
        first, last = sorted((int(left[0]), int(left[-1])))
        self._span = slice(first, last + 2)
        self._left, self._down, self._across = left - first, rows, columns

    def between(self, table: NDArray) -> NDArray:
        part = table[:, self._span]
        rows = _lerp(part[self._top], part[self._top + 1], self._down[:, None])
        columns = rows.T.copy()  # whole rows are ten times quicker to take
        return _lerp(columns[self._left], columns[self._left + 1], self._across[:, None]).T

    def nearest(self, table: NDArray) -> NDArray:
        rows = table[self._top + (self._down > 0.5), self._span]
        return rows.take(self._left + (self._across > 0.5), axis=1, mode="wrap")


def _split(place: NDArray, size: int) -> NDArray:
    """Returns the whole part of each position, and leaves its fraction in `place`."""
    place.clip(0, (size - 1) * (1 - 2e-7), out=place)
    whole = np.floor(place)
    place -= whole
    return whole.astype(np.int32)


def _lerp(first: NDArray, second: NDArray, share: NDArray) -> NDArray:
    second -= first
    second *= share
    second += first
    return second
