"""Reads a table between its entries."""

import numpy as np
from numpy.typing import NDArray


def bilinear(table: NDArray, row: NDArray, column: NDArray) -> NDArray:
    """For a contiguous table of at least 2 by 2, whose edges go on for ever."""
    return Places(table.shape, row.astype(np.float32), column.astype(np.float32)).between(table)


class Places:
    """Places in tables of one shape. The float32 arrays that give them are overwritten."""

    def __init__(self, shape: tuple[int, ...], row: NDArray, column: NDArray) -> None:
        self._width = shape[1]
        top, left = _split(row, shape[0]), _split(column, shape[1])
        top *= self._width
        top += left
        self._index, self._down, self._across = top.astype(np.intp), row, column

    def between(self, table: NDArray) -> NDArray:
        flat = table.ravel()
        a, b, c, d = (
            flat[offset:].take(self._index, mode="wrap")
            for offset in (0, 1, self._width, self._width + 1)
        )
        return _mixed(_mixed(a, b, self._across), _mixed(c, d, self._across), self._down)

    def nearest(self, table: NDArray) -> NDArray:
        steps = np.rint(self._down)
        steps *= self._width
        steps += np.rint(self._across)
        return table.ravel().take(self._index + steps.astype(np.int32), mode="wrap")


def _split(place: NDArray, size: int) -> NDArray:
    """Returns the whole part, and leaves the fraction."""
    place.clip(0, np.nextafter(np.float32(size - 1), np.float32(0)), out=place)
    whole = np.floor(place)
    place -= whole
    return whole.astype(np.int32)


def _mixed(first: NDArray, second: NDArray, share: NDArray) -> NDArray:
    second -= first
    second *= share
    second += first
    return second
