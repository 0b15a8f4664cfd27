"""NumPy's .npz files: zip archives of .npy files, of which one is unpacked."""

import zipfile
from pathlib import Path

import numpy as np

from onboard.config.modes import AnyConfig
from onboard.sources.recordings.arrays import choose_array, spill
from onboard.sources.recordings.damage import reporting_damage
from onboard.sources.recordings.npy import npy_stream, read_header
from onboard.sources.recordings.stream import PIECE_BYTES, Stream


def open_npz(path: Path, config: AnyConfig) -> Stream:
    verdict = "is cut short, or is not a .npz file"
    with (
        path.open("rb") as packed,
        reporting_damage(path, verdict),
        zipfile.ZipFile(packed) as archive,
    ):
        headers = {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    headers[name.removesuffix(".npy")] = read_header(path, member)
        name = choose_array(path, {name: headers[name].shape for name in headers}, config)
        with archive.open(f"{name}.npy") as member:
            pieces = iter(lambda: member.read(PIECE_BYTES), b"")
            file = spill(np.frombuffer(piece, np.uint8) for piece in pieces)
    return npy_stream(path, file, headers[name], config)
