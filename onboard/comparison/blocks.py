"""Layers of a map that is too large for memory, kept on disk and read through any window."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.products.blocks import BlockFile
from onboard.products.canvas import BLOCK, Block


class Window(NamedTuple):
    """A rectangle of pixels. Rows run south and columns east, from the origin of BEFORE."""

    top: int
    left: int
    rows: int
    columns: int

    @classmethod
    def of(cls, block: Block) -> "Window":
        return cls(block[0] * BLOCK, block[1] * BLOCK, BLOCK, BLOCK)

    @classmethod
    def around(cls, rows: NDArray, columns: NDArray) -> "Window":
        """The smallest window that holds these pixels, whose numbers need not be whole."""
        top, left = int(np.floor(rows.min())), int(np.floor(columns.min()))
        return cls(top, left, int(rows.max() - top) + 1, int(columns.max() - left) + 1)

    def widened(self, pixels: int) -> "Window":
        top, left, rows, columns = self
        return Window(top - pixels, left - pixels, rows + 2 * pixels, columns + 2 * pixels)

    def pixels(self) -> NDArray:
        """Each pixel as row + j column."""
        rows, columns = self.top + np.arange(self.rows), self.left + np.arange(self.columns)
        return np.add.outer(rows, 1j * columns)


def places_m(pixels: NDArray, pixel_m: float) -> NDArray:
    """The middles of pixels, given as row + j column, as east + j north."""
    return -1j * (pixels + (0.5 + 0.5j)) * pixel_m


class Blocks(BlockFile):
    """Layers that are stored as float16, and read as float32. What was never stored is NaN."""

    def __init__(self, path: Path, layers: int) -> None:
        super().__init__(path, layers, np.float16)

    def __getitem__(self, block: Block) -> NDArray:
        return self.read(Window.of(block))

    def read(self, window: Window) -> NDArray:
        """The layers as float32 [layer, row, column]."""
        top, left, rows, columns = window
        layers = np.full((self._shape[0], rows, columns), np.nan, np.float32)
        for (row, down, from_rows), (column, across, from_columns) in product(
            _overlaps(top, rows), _overlaps(left, columns)
        ):
            if (row, column) in self:
                stored = super().__getitem__((row, column))
                layers[:, down, across] = stored[:, from_rows, from_columns]
        return layers

    def nearest(self, at_m: NDArray, pixel_m: float) -> NDArray:
        """The layers at places east + j north, which must lie near each other."""
        rows, columns = (np.floor(each / pixel_m).astype(int) for each in (-at_m.imag, at_m.real))
        window = Window.around(rows, columns)
        return self.read(window)[:, rows - window.top, columns - window.left]


def _overlaps(first: int, count: int) -> Iterator[tuple[int, slice, slice]]:
    """Along one axis: each block that a span meets, and their overlap in the span and in it."""
    for block in range(first // BLOCK, (first + count - 1) // BLOCK + 1):
        edge = block * BLOCK
        start, stop = max(first, edge), min(first + count, edge + BLOCK)
        yield block, slice(start - first, stop - first), slice(start - edge, stop - edge)
