"""Tells whether two runs' arrays are the same but for rounding."""

from collections.abc import Mapping
from fnmatch import fnmatch
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray]


class Failure(Exception):
    """A job did not pass. The text says why."""


class Limit(NamedTuple):
    """How far an array may be from the native one.

    `strays` is the share of its values that may be anything, because rounding carried them across
    a threshold. `db` bounds the others' difference, against the spread of the native values.
    """

    db: float
    strays: float = 0.0


# A float32 is rounded at -144 dB. Phases of many cycles, and long sums, lose some 40 dB of that.
ROUNDING = Limit(-80)


def require_agreement(
    native: Arrays, other: Arrays, limits: Mapping[str, Limit]
) -> dict[str, float]:
    """Returns each array's difference in dB. Raises Failure if any is beyond its limit."""
    if unpaired := native.keys() ^ other.keys():
        raise Failure(f"only one side has {', '.join(sorted(unpaired))}")
    found_db, faults = {}, []
    for name in native:
        limit = limit_of(name, limits)
        found_db[name] = difference_db(native[name], other[name], limit.strays)
        if not found_db[name] <= limit.db:
            faults.append(f"{name} differs by {found_db[name]:.1f} dB, and may by {limit.db:g} dB")
    if faults:
        raise Failure("; ".join(faults))
    return found_db


def require_difference(
    native: Arrays, control: Arrays, name: str, limits: Mapping[str, Limit], flags: str
) -> None:
    """Raises Failure unless one array of a control, replayed with `flags`, is beyond its limit."""
    limit = limit_of(name, limits)
    if not difference_db(native[name], control[name], limit.strays) > limit.db:
        raise Failure(f"{name} is no different with the flags {flags!r}, so it proves nothing")


def limit_of(name: str, limits: Mapping[str, Limit]) -> Limit:
    """The first of `limits` whose pattern fits an array's name, or else that of plain rounding."""
    return next((limit for pattern, limit in limits.items() if fnmatch(name, pattern)), ROUNDING)


def difference_db(native: NDArray, other: NDArray, strays: float = 0.0) -> float:
    """The RMS difference against the native spread, without the worst share `strays` of values.

    It is infinite where shapes or texts differ, or a hole such as NaN is in only one of the two.
    """
    if native.shape != other.shape:
        return np.inf
    if native.dtype.kind in "SU":
        return -np.inf if np.array_equal(native, other) else np.inf
    native, other = native.astype(complex).ravel(), other.astype(complex).ravel()
    known = np.isfinite(native)
    same = (native == other) | (np.isnan(native) & np.isnan(other))
    with np.errstate(invalid="ignore"):
        errors = np.nan_to_num(abs(other - native), nan=np.inf, posinf=np.inf)
    errors = np.sort(np.where(same, 0, errors)[known | ~same])  # shared holes excuse no strays
    errors = errors[: len(errors) - int(strays * len(errors))]
    if not errors.any():
        return -np.inf
    if not (spread := _spread(native[known])):
        return np.inf
    return float(10 * np.log10(np.mean(errors**2) / spread**2))


def _spread(values: NDArray) -> float:
    """About the mean, which would hide a change in 280 K. A constant is its own measure."""
    if not len(values):
        return 0.0
    return float(abs(values[0]) if (values == values[0]).all() else values.std())
