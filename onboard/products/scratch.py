"""Working memory that is reused, since faulting in fresh pages costs more than filling them."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import DTypeLike, NDArray

from onboard.products.direct import PAGE_BYTES


class Scratch:
    """Hands out the same uninitialised pages each time, growing to the largest request."""

    def __init__(self) -> None:
        self._bytes = np.empty(0, np.uint8)

    def __call__(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > self._bytes.size:
            # The margin is untouched until needed, and spares growing again for one more row.
            room = np.empty(size + size // 8 + PAGE_BYTES, np.uint8)
            self._bytes = room[-room.ctypes.data % PAGE_BYTES :]
        return self._bytes[:size].view(dtype).reshape(shape)


class Scratches:
    """One for each name that is asked for."""

    def __init__(self) -> None:
        self._by_name: defaultdict[str, Scratch] = defaultdict(Scratch)

    def __getitem__(self, name: str) -> Scratch:
        return self._by_name[name]
