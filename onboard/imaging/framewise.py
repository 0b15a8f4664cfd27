"""A focus step for the modes in which each frame gives its own results."""

import math
from collections.abc import Mapping

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.imaging.flow import Footprint, Item, Turn
from onboard.imaging.frames import Frames, Stateless


class Results(msgspec.Struct, frozen=True, kw_only=True):
    """`samples` are one frame's arrays as float32, end to end."""

    frame: int
    shapes: dict[str, tuple[int, ...]]

    def arrays(self, samples: NDArray) -> dict[str, NDArray]:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(samples, ends[:-1]), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}


class Framewise:
    """Takes items of one frame, as `footprint` below asks for."""

    state = Stateless()

    def results(self, frame: NDArray, turn: Turn) -> Mapping[str, NDArray]:
        raise NotImplementedError

    def advance(self, turn: Turn[Frames]) -> Item[Results] | None:
        if not turn.inbox:
            return None
        item = turn.inbox[0]
        if not np.isfinite(item.samples).any():
            turn.inbox.popleft()
            return None
        (frame,) = item.samples
        arrays = self.results(frame, turn)
        samples = turn.allocate((sum(array.size for array in arrays.values()),), np.float32)
        np.concatenate([array.ravel() for array in arrays.values()], out=samples)
        turn.inbox.popleft()
        shapes = {name: array.shape for name, array in arrays.items()}
        return Item(Results(frame=item.header.first, shapes=shapes), samples)


def footprint(frame_bytes: int, result_values: int, working_bytes: int) -> Footprint:
    return Footprint(
        batch=1,
        accumulated_bytes=frame_bytes,
        focused_bytes=4 * result_values,
        working_bytes=working_bytes + 8 * result_values,
    )
