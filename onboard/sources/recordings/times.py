"""Reads a time for each pulse, from the recording itself or from a file beside it."""

import math
import re
import zipfile
from array import array
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.config.timing import Timing
from onboard.errors import InputError
from onboard.extras import needs_extra
from onboard.formats.archives import read_array
from onboard.formats.table import TextTable, plain_number
from onboard.nav.cells import Times
from onboard.nav.pulse_times import MeasuredTiming
from onboard.sources.recordings.mat_elements import CLASS_NAMES, check_array, struct_fields
from onboard.sources.recordings.stream import reporting_damage

MAX_FILE_BYTES = 1 << 28  # of a file that holds only times
MAX_TIMES = 1 << 24  # they are all held in memory
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_RATE_RATIO = 2.0  # the most by which the usual rate may differ from radar.prf_hz
_TIME_NAME = re.compile(r"t([\W_].*)?|.*time.*|sec.*", re.IGNORECASE)


def stated_timing(
    config: RadarConfig, pulses: float | None, recording: Path | None = None
) -> Timing:
    """Return the timing of so many pulses: the times that [recording] names, or else the radar's.

    The times may count from any zero, in s, ms, µs or ns: `radar.prf_hz` tells which.
    """
    table, timing = config.recording, config.radar.timing.counting(pulses)
    if not (table.times or table.times_variable):
        return timing
    if not (path := Path(table.times) if table.times else recording):
        raise InputError("recording.times_variable needs recording.times, to name its file")
    if not path.is_file():
        raise InputError(f"recording.times: no file {path}")
    if path != recording and not table.times_variable and path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"recording.times: {path} is over {MAX_FILE_BYTES >> 20} MiB, the limit")
    with reporting_damage(path, "cannot be read for the pulses' times"):
        stored = _read(path, table.times_variable)
    _check_count(path, stored.size)
    if stored.dtype.kind not in "iuf" or stored.size < 2:
        raise InputError(f"{path}: the times must be real numbers, one for each pulse")
    if timing.count not in (None, stored.size):
        raise InputError(f"{path} has {stored.size:,} times for {timing.count:,} pulses")
    return MeasuredTiming(timing.prf_hz, _seconds(path, stored.ravel(), timing.prf_hz))


def _check_count(path: Path, count: int) -> None:
    if count > MAX_TIMES:
        raise InputError(f"{path} has over {MAX_TIMES:,} times: split the recording")


def _seconds(path: Path, stored: NDArray, prf_hz: float) -> NDArray:
    """Check the times, and return them in seconds from the first."""
    if not (is_finite := np.isfinite(stored)).all():
        raise InputError(f"{path}: the time of pulse {is_finite.argmin()} is not a number")
    if not (rises := stored[1:] > stored[:-1]).all():
        raise InputError(
            f"{path}: the time of pulse {rises.argmin() + 1} is no later than the one before. "
            "Times must rise, and be saved with enough digits to show it"
        )
    # Nanoseconds since 1970 have more digits than a float, so they are subtracted as integers.
    wide = float if stored.dtype.kind == "f" else np.int64
    since = np.subtract(stored, stored[0], dtype=wide, casting="unsafe").astype(float, copy=False)
    usual = float(np.median(np.diff(since), overwrite_input=True))
    for unit_s in _UNITS_S:
        if 1 / _RATE_RATIO < usual * unit_s * prf_hz < _RATE_RATIO:
            return np.multiply(since, unit_s, out=since)
    raise InputError(
        f"{path}: the times are mostly {usual:.6g} apart, which is not near "
        f"1 / radar.prf_hz = {1 / prf_hz:.6g} s, in s, ms, µs or ns"
    )


def _read(path: Path, name: str | None) -> NDArray:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return np.load(path, mmap_mode="r", allow_pickle=False)
    if suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            names = [each.removesuffix(".npy") for each in archive.namelist()]
            return read_array(archive, _chosen(path, names, name), 8 * MAX_TIMES)
    return _from_mat(path, name) if suffix == ".mat" else _from_table(path, name)


def _from_mat(path: Path, name: str | None) -> NDArray:
    from scipy.io import matlab

    if (version := matlab.matfile_version(str(path))[0]) < 2:
        listed = matlab.whosmat(str(path))
        names = [each[0] for each in listed]
        if name and "." in name and (outer := name.partition(".")[0]) in names:
            fields = struct_fields(path, names.index(outer), outer)
            return fields[_chosen(path, list(fields), name)].array()
        name = _chosen(path, names, name)
        _, shape, kind = listed[place := names.index(name)]
        if kind not in CLASS_NAMES.values():
            raise InputError(f"{path}: {name} is a {kind}, and not an array of numbers")
        _check_count(path, math.prod(shape))
        if version == 1:
            check_array(path, place, math.prod(shape))
        return np.asarray(matlab.loadmat(str(path), variable_names=[name])[name])
    with needs_extra("hdf5", f"{path}, a version 7.3 file,"):
        import h5py
    with h5py.File(path, "r") as file:
        field = (name or "").replace(".", "/")
        stored = file[field if field and field in file else _chosen(path, list(file), name)]
        _check_count(path, stored.size)
        return stored[...].T  # MATLAB reverses the axes


def _from_table(path: Path, name: str | None) -> NDArray:
    """Read a column, or a single row. Decimals keep every digit until the first is taken off."""
    table, clock, times = TextTable(path), Times(1.0), array("d")
    first = None
    for cell in _time_cells(table, name):
        time = Decimal(clock.seconds(cell)) if ":" in cell else _decimal(cell)
        first = time if first is None else first
        times.append(float(time - first))
        _check_count(path, len(times))
    if table.doubt and (np.diff(times) <= 0).any():  # as from 950 to 1,000
        raise InputError(f"{path}: {table.doubt}")
    return np.frombuffer(times)


def _time_cells(table: TextTable, name: str | None) -> Iterator[str]:
    if (names := table.header or []) or name:
        column = names.index(_chosen(table.path, names, name))
        yield from ("".join(row.cells[column : column + 1]) for row in table)
        return
    widest = 0
    for count, row in enumerate(table):
        if (widest := max(widest, len(row.cells))) > 1 and count:
            raise InputError(
                f"{table.path} has several columns: name the one of the times, as time_s"
            )
        yield from row.cells


def _decimal(cell: str) -> Decimal:
    try:
        number = Decimal(plain_number(cell))
    except InvalidOperation:
        return Decimal(math.nan)
    return number if number.is_finite() else Decimal(math.nan)


def _chosen(path: Path, names: list[str], name: str | None) -> str:
    """Return the array or column that is named, or the only one, or the only one called a time."""
    if name:
        fitting = [each for each in names if each == name] or [
            each for each in names if each.lower() == name.lower()
        ]
    else:
        fitting = names if len(names) == 1 else list(filter(_TIME_NAME.fullmatch, names))
    if len(fitting) != 1:
        held = ", ".join(names[:20]) or "nothing with a name"
        raise InputError(f"{path} holds {held}: recording.times_variable must name the times")
    return fitting[0]
