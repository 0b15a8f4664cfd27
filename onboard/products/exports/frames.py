"""Streams stored frames into one .npz file, a frame at a time."""

import zipfile
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.products.exports.npz import add_array
from onboard.products.exports.request import Request
from onboard.products.frames import read_frame, stored_frames


def write_frames(request: Request, file: BinaryIO, **axes: NDArray) -> None:
    """Index n is frame n. A lost one is NaN, or 0 in an array of whole numbers."""
    folder = request.folder
    numbers = stored_frames(folder)
    model = next(filter(None, (read_frame(folder, number) for number in numbers)), None)
    if model is None:
        raise InputError(f"{folder.path} holds no frames")
    count, present = numbers[-1] + 1, set(numbers)

    def frames(name: str, like: NDArray) -> Iterator[NDArray]:
        lost = np.full_like(like, np.nan if like.dtype.kind in "fc" else 0)
        for number in range(count):
            found = read_frame(folder, number, name).get(name, lost) if number in present else lost
            yield found if found.shape == like.shape else lost

    with zipfile.ZipFile(file, "w") as archive:
        for name, like in model.items():
            add_array(archive, name, (count, *like.shape), like.dtype, frames(name, like))
        for name, axis in axes.items():
            add_array(archive, name, axis.shape, axis.dtype, [axis])
