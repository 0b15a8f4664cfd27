"""What ingest needs from any source of pulses."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class Batch(NamedTuple):
    """Consecutive pulses. Numbers skipped since the last batch are lost pulses."""

    first: int
    pulses: int


class Source(Protocol):
    """Numbered pulses, or frames, as `config.feed` describes them."""

    dtype: np.dtype  # complex64, or float32 for real samples
    total: int | None  # pulses in all, where the end is known
    full_scale: float | None  # the size of a clipped I or Q value, where the format has one
    warnings: list[str]  # the source appends, and whoever reports them removes

    def seek(self, pulse: int) -> None:
        """Go on from this pulse, as after a restart."""

    def read(self, out: NDArray) -> Batch | None:
        """Fill the start of C-contiguous `out[item, *feed.shape]`. None at the end.

        A pulse that is damaged or partly missing holds a NaN. So does a frame, where unmeasured.
        """

    def close(self) -> None: ...
