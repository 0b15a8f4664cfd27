"""The files that a release stored, and what is remembered of their contents."""

import json
import tarfile
from pathlib import Path

import numpy as np

from tests.cli.command import call

SCENES = Path(__file__).with_name("scenes")
FORMAT_1 = Path(__file__).with_name("format1")
FORMAT_1_LOOKS = Path(__file__).with_name("format1_looks")  # the same format, with sheets
RELEASE_1_1 = Path(__file__).with_name("release1_1")
OTHER_MODES = ("landing", "monopulse", "radiometer", "real-beam", "stereo")
_SAMPLES = 12


def unpacked(name, folder, stored=FORMAT_1):
    """A copy to work on. Tiles are large and mostly empty, which is why there are archives."""
    with tarfile.open(stored / f"{name}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(folder)
    return folder / name


def expected(name, stored=FORMAT_1):
    return json.loads((stored / f"{name}.json").read_text(encoding="utf-8"))


def exported(run, *flags):
    out = run.with_suffix(".npz")
    call("export", run, "--out", out, *flags)
    with np.load(out) as arrays:
        return dict(arrays)


def digest(array):
    """Enough to tell if values are lost, moved, scaled or turned in phase."""
    if array.dtype.kind == "U":
        return {"words": array.tolist()}
    numbers = _numbers(array).astype(float)
    known = np.flatnonzero(np.isfinite(numbers))
    spread = known[:: len(known) // _SAMPLES + 1]
    largest = known[np.argsort(-abs(numbers[known]), kind="stable")[:2]]
    return {
        "type": f"{array.dtype.name}{list(array.shape)}",
        "known": len(known),
        "sum": float(abs(numbers[known]).sum()),
        "at": {str(index): float(numbers[index]) for index in (*spread, *largest)},
    }


def assert_matches(array, remembered):
    found = digest(array)
    if "words" in remembered:
        assert found == remembered
        return
    assert (found["type"], found["known"]) == (remembered["type"], remembered["known"])
    np.testing.assert_allclose(found["sum"], remembered["sum"], rtol=1e-5)
    places, values = list(map(int, remembered["at"])), list(remembered["at"].values())
    np.testing.assert_allclose(_numbers(array)[places], values, rtol=1e-5, atol=1e-9)


def _numbers(array):
    """In a row, with a complex value as its two parts."""
    flat = np.ascontiguousarray(array).ravel()
    return flat.view(flat.real.dtype) if np.iscomplexobj(flat) else flat
