"""Tells from the values of samples that their declared format is wrong.

Echoes gather around the middle of an integer's range, and within a few dozen powers of ten as
floats. Misread bytes spread evenly, or gather at the ends.
"""

import numpy as np
from numpy.typing import NDArray

from onboard.sources.recordings.encoding import Encoding

_ENOUGH = 128  # values; fewer prove nothing


def misreading(stored: NDArray[np.uint8], encoding: Encoding) -> str | None:
    """What the samples look like instead, or None if they look right."""
    stored = stored[: len(stored) // 8 * 8]
    part = encoding.part
    with np.errstate(all="ignore"):
        if part.kind == "f":
            return _misread_floats(stored, part)
        if any(_like_floats(stored.view(kind)) for kind in ("<f4", ">f4", "<f8", ">f8")):
            return "floating-point numbers"
        return _misread_integers(stored.view(part))


def sits_low(stored: NDArray[np.uint8], encoding: Encoding) -> bool:
    """Whether unsigned values keep to their lowest quarter, as those of a narrower converter do."""
    if encoding.part.kind != "u" or encoding.full_scale is None:
        return False
    values = stored[: len(stored) // 8 * 8].view(encoding.part)
    return len(values) >= _ENOUGH and bool(0 < values.max() <= np.iinfo(values.dtype).max // 4)


def _misread_floats(stored: NDArray[np.uint8], part: np.dtype) -> str | None:
    if _wild(stored.view(part)):
        if not _wild(stored.view(part.newbyteorder())):
            return "the other byte order"
        return "integers, or floats of another size"
    if part.itemsize == 8 and _like_floats(stored.view(f"{part.str[0]}f4")):
        return "32-bit floats"
    return None


def _wild(values: NDArray) -> bool:
    values = values[values != 0]
    if len(values) < _ENOUGH:
        return False
    sizes = abs(values[np.isfinite(values)])
    # Lost samples share one or two patterns of NaN, whereas small negative integers give many.
    nan_patterns = np.unique(values[np.isnan(values)].view(f"u{values.itemsize}"))
    if len(nan_patterns) > 4:
        return True
    return len(sizes) >= _ENOUGH and bool(np.mean(sizes > 1e18) > 0.02 or sizes.max() < 1e-36)


def _like_floats(values: NDArray) -> bool:
    values = values[values != 0]
    if len(np.unique(values)) < _ENOUGH:
        return False
    ordinary = (abs(values) > 1e-12) & (abs(values) < 1e7)
    return bool(np.mean(ordinary) > 0.9 and 0.1 < np.mean(values < 0) < 0.9)


def _misread_integers(values: NDArray) -> str | None:
    limits = np.iinfo(values.dtype)
    half = (limits.max - limits.min + 1) / 2
    middle = limits.min + half
    if values.itemsize == 1 and len(values) >= 8 * _ENOUGH:
        calm, busy = sorted(np.std(values[lane::2]) / half for lane in (0, 1))
        if 0 < calm < 0.3 and 0.54 < busy < 0.62:  # an even spread has 0.58
            return "16-bit integers"
    # Clipped values sit at the ends in the right format too.
    values = values[(values > limits.min + 1) & (values < limits.max)]
    if len(values) < _ENOUGH or len(np.unique(values)) < 4:
        return None
    declared = (values - middle) / half
    if np.mean(abs(declared)) > 0.72 and 0.1 < np.mean(declared < 0) < 0.9:
        return "signed integers" if values.dtype.kind == "u" else "unsigned integers"
    swapped = (values.byteswap() - middle) / half
    # A converter of fewer bits leaves the low byte empty, which says nothing about order.
    if np.any(values.astype(np.uint8)) and np.std(swapped) < 0.6 * np.std(declared):
        return "the other byte order"
    return None
