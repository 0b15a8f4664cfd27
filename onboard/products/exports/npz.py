"""Streams arrays into a .npz file, so that they may be larger than memory."""

import zipfile
from collections.abc import Iterable
from typing import BinaryIO, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from onboard.products.pieces import write_npy_header


def add_array(
    archive: zipfile.ZipFile,
    name: str,
    shape: tuple[int, ...],
    dtype: DTypeLike,
    chunks: Iterable[NDArray],
) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        write_npy_header(cast(BinaryIO, member), shape, dtype)
        for chunk in chunks:
            member.write(np.ascontiguousarray(chunk, dtype).ravel().view(np.uint8).data)
