"""Layers of a map that is too large for memory, kept on disk and read through any window."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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


class Blocks:
    """Square blocks of float16 layers in a file. What was never stored reads as NaN."""

    def __init__(self, path: Path, layers: int) -> None:
        self._path, self._shape = path, (layers, BLOCK, BLOCK)
        self._bytes = 2 * layers * BLOCK * BLOCK
        self._slots: dict[Block, int] = {}
        path.write_bytes(b"")

    def __iter__(self) -> Iterator[Block]:
        return iter(sorted(self._slots))

    def __contains__(self, block: Block) -> bool:
        return block in self._slots

    def __setitem__(self, block: Block, layers: NDArray) -> None:
        with self._path.open("r+b") as file:
            file.seek(self._slots.setdefault(block, len(self._slots)) * self._bytes)
            file.write(np.ascontiguousarray(layers, np.float16).data)

    def __getitem__(self, block: Block) -> NDArray:
        return self.read(Window.of(block))

    def read(self, window: Window) -> NDArray:
        """The layers as float32 [layer, row, column]."""
        top, left, rows, columns = window
        layers = np.full((self._shape[0], rows, columns), np.nan, np.float32)
        for (row, down, from_rows), (column, across, from_columns) in product(
            _overlaps(top, rows), _overlaps(left, columns)
        ):
            if (slot := self._slots.get((row, column))) is not None:
                stored = np.fromfile(
                    self._path, np.float16, self._bytes // 2, "", slot * self._bytes
                )
                layers[:, down, across] = stored.reshape(self._shape)[:, from_rows, from_columns]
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
