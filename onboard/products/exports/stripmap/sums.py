"""A weighted mean for each pixel of a map, gathered on disk so that memory stays small."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from onboard.products.exports.canvas import BLOCK, Block

_SHAPE = 2, BLOCK, BLOCK  # the sums of value × weight, and of weight
_BLOCK_BYTES = 4 * 2 * BLOCK * BLOCK


class Sums:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._offsets: dict[Block, int] = {}
        path.write_bytes(b"")

    def __iter__(self) -> Iterator[Block]:
        return iter(sorted(self._offsets))

    def __len__(self) -> int:
        return len(self._offsets)

    def __contains__(self, block: Block) -> bool:
        return block in self._offsets

    def add(self, block: Block, value: NDArray, weight: NDArray) -> None:
        self._add(block, np.array([value * weight, weight], np.float32))

    def mean(self, block: Block) -> NDArray:
        """NaN where nothing was added."""
        total, weight = self._read(block)
        return np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0)

    def halved(self, path: Path) -> "Sums":
        """The same in pixels of twice the size."""
        coarser, half = Sums(path), BLOCK // 2
        for row, column in self:
            quarters = np.zeros((2, 2, half, 2, half), np.float32)
            fours = self._read((row, column)).reshape(2, half, 2, half, 2)
            quarters[:, row % 2, :, column % 2] = fours.mean(axis=(2, 4))
            coarser._add((row // 2, column // 2), quarters.reshape(_SHAPE))
        return coarser

    def _add(self, block: Block, sums: NDArray) -> None:
        if block in self:
            sums += self._read(block)
        with self._path.open("r+b") as file:
            file.seek(self._offsets.setdefault(block, len(self) * _BLOCK_BYTES))
            file.write(sums.data)

    def _read(self, block: Block) -> NDArray:
        with self._path.open("rb") as file:
            file.seek(self._offsets[block])
            return np.frombuffer(file.read(_BLOCK_BYTES), np.float32).reshape(_SHAPE)
