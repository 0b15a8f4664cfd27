"""A map's layers and their weighted means, kept on disk in blocks so that memory stays small."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from onboard.products.canvas import BLOCK, Block


class BlockFile:
    """Square blocks `[layer, row, column]` in a scratch file at `path`, in slots of one size."""

    def __init__(self, path: Path, layers: int, dtype: DTypeLike) -> None:
        self._path, self._shape, self._dtype = path, (layers, BLOCK, BLOCK), np.dtype(dtype)
        self._block_bytes = self._dtype.itemsize * layers * BLOCK * BLOCK
        self._offsets: dict[Block, int] = {}
        path.write_bytes(b"")

    def __iter__(self) -> Iterator[Block]:
        return iter(sorted(self._offsets))

    def __len__(self) -> int:
        return len(self._offsets)

    def __contains__(self, block: Block) -> bool:
        return block in self._offsets

    def __getitem__(self, block: Block) -> NDArray:
        with self._path.open("rb") as file:
            file.seek(self._offsets[block])
            return np.frombuffer(file.read(self._block_bytes), self._dtype).reshape(self._shape)

    def __setitem__(self, block: Block, layers: NDArray) -> None:
        with self._path.open("r+b") as file:
            file.seek(self._offsets.setdefault(block, len(self) * self._block_bytes))
            file.write(np.ascontiguousarray(layers, self._dtype).data)

    def discard(self) -> None:
        """Give the disk space back."""
        self._path.unlink()
        self._offsets.clear()


class Sums(BlockFile):
    """Layers of float32 that add up, block by block.

    Layer 0 sums value × weight, and layer 1 the weight. Any others are the caller's own.
    """

    def __init__(self, path: Path, layers: int = 2) -> None:
        super().__init__(path, layers, np.float32)

    def add(self, block: Block, layers: NDArray) -> None:
        self[block] = layers + self[block] if block in self else layers

    def mean(self, block: Block) -> NDArray:
        """The weighted mean of a block as [row, column], or NaN where nothing was added."""
        return weighted_mean(*self[block][:2])

    def halved(self, path: Path) -> "Sums":
        """The same sums in pixels of twice the size, kept in a new file at `path`."""
        layers, half = self._shape[0], BLOCK // 2
        coarser = Sums(path, layers)
        for row, column in self:
            quarters = np.zeros((layers, 2, half, 2, half), np.float32)
            fours = self[row, column].reshape(layers, half, 2, half, 2)
            quarters[:, row % 2, :, column % 2] = fours.mean(axis=(2, 4))
            coarser.add((row // 2, column // 2), quarters.reshape(self._shape))
        return coarser


def weighted_mean(total: NDArray, weight: NDArray) -> NDArray:
    """A sum of value × weight over the sum of the weight, and NaN where there is none."""
    return np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0)
