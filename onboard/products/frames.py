"""Results that come frame by frame: one .npz file for each, whole or not there at all."""

import logging
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.products.atomic import atomic_write
from onboard.products.disk import IMAGE, write_if_room
from onboard.products.folder import RunFolder

log = logging.getLogger(__name__)


def store_frame(
    folder: RunFolder, number: int, arrays: Mapping[str, NDArray], counters: Counter[str]
) -> None:
    """Replaces the frame if it is there. A full disk is counted, and is no error."""
    named: dict[str, Any] = dict(arrays)

    def write() -> None:
        path = _path(folder, number)
        path.parent.mkdir(exist_ok=True)
        with atomic_write(path, cached=False) as file:
            np.savez(file, **named)

    size_bytes = sum(np.asarray(array).nbytes for array in arrays.values())
    write_if_room(folder.path, IMAGE, counters, write, size_bytes)


def stored_frames(folder: RunFolder) -> list[int]:
    names = (path.stem for path in _path(folder, 0).parent.glob("*.npz"))
    return sorted(int(name) for name in names if name.isdecimal())


def read_frame(folder: RunFolder, number: int, *names: str) -> dict[str, NDArray]:
    """The arrays named, or else all. None at all if the file is damaged."""
    path = _path(folder, number)
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return {name: stored[name] for name in names or stored.files}
    except Exception as error:  # damage surfaces as whatever the library trips over
        log.warning("%s is damaged, and left out: %s", path, error)
        return {}


def _path(folder: RunFolder, number: int) -> Path:
    return folder.frames_path / f"{number:08d}.npz"
