"""Reads a table between its entries."""

import numpy as np
from numpy.typing import NDArray


def bilinear(table: NDArray, row: NDArray, column: NDArray) -> NDArray:
    """For a contiguous table of at least 2 by 2, whose edges go on for ever."""
    height, width = table.shape
    row = np.clip(row, 0, height - 1, dtype=np.float32)
    column = np.clip(column, 0, width - 1, dtype=np.float32)
    top, left = np.minimum(np.floor(row), height - 2), np.minimum(np.floor(column), width - 2)
    index = top.astype(np.intp)
    index *= width
    index += left.astype(np.int32)
    row -= top
    column -= left
    flat = table.ravel()
    across = column.astype(table.dtype, copy=False)
    upper, lower = (
        _mixed(flat[at:].take(index, mode="clip"), flat[at + 1 :].take(index, mode="clip"), across)
        for at in (0, width)
    )
    return _mixed(upper, lower, row)


def _mixed(first: NDArray, second: NDArray, share: NDArray) -> NDArray:
    second -= first
    second *= share
    second += first
    return second
