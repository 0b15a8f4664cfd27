"""Reads ArduPilot's .bin logs.

pymavlink's reader maps and indexes the whole file, more than a small board has room for.
"""

import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.nav import sphere
from onboard.nav.raw import RawFixes
from onboard.nav.readers.records import Records
from onboard.nav.series import NO_PLACE, RAW_GPS, Series, attitude_at, best_positions

MARK = b"\xa3\x95"
_FORMAT_ID, _FORMAT = 0x80, struct.Struct("<3xBB4s16s64s")
_PACKED_AS = {"c": "h", "C": "H", "e": "i", "E": "I", "L": "i", "M": "B", "g": "e"}
_SCALES = {"c": 0.01, "C": 0.01, "e": 0.01, "E": 0.01, "L": 1e-7}
_ESTIMATORS = ("XKF1", "NKF1", "EKF1")  # newest first
_WANTED = {*_ESTIMATORS, "XKF4", "NKF4", "POS", "GPS", "ATT"}
_GPS_ZERO_UTC_S = 315_964_800 - 18  # less the leap seconds, as they stand since 2017
_WEEK_S = 604_800


def read_dataflash(path: Path) -> RawFixes:
    log = _Log(path)
    estimates: dict[tuple[str, int], Series] = defaultdict(Series)  # by message and core
    primary: Counter[int] = Counter()
    fused, gps, attitudes, clocks = Series(), Series(), Series(), Series()
    for name, time_s, field in log.messages():
        if name in _ESTIMATORS and {"PN", "PE", "PD"} <= field.keys():
            estimates[name, field.get("C", 0)].add(time_s, field["PN"], field["PE"], field["PD"])
        elif "PI" in field:
            primary[field["PI"]] += 1
        elif name == "ATT" and {"Roll", "Pitch", "Yaw"} <= field.keys():
            attitudes.add(time_s, *np.radians([field["Roll"], field["Pitch"], field["Yaw"]]))
        elif {"Lat", "Lng", "Alt"} <= field.keys() and (field["Lat"] or field["Lng"]):
            if name == "POS":
                fused.add(time_s, field["Lat"], field["Lng"], field["Alt"])
            elif field.get("Status", 0) >= 3 and not field.get("I"):
                gps.add(time_s, field["Lat"], field["Lng"], field["Alt"])
                if week := field.get("GWk", field.get("Week")):
                    gps_s = week * _WEEK_S + field.get("GMS", field.get("TimeMS", 0)) / 1e3
                    clocks.add(time_s, _GPS_ZERO_UTC_S + gps_s - time_s, 0, 0)
    core = max(primary, key=primary.__getitem__, default=0)
    ranked = [estimates[name, number] for name in _ESTIMATORS for number in (core, 0)]
    ned = next(filter(len, ranked), Series()).array()
    coarse = (fused or gps).array()
    fine = _anchored(ned, coarse)
    times_s, position, axes = best_positions(coarse if fine is None else fine, ned)
    warnings = log.records.warnings
    if axes == "takeoff":
        warnings.append(NO_PLACE)
    elif fine is None and not fused:
        warnings.append(RAW_GPS)
    return RawFixes(
        time_s=times_s,
        position=position,
        attitude_rad=attitude_at(times_s, attitudes.array()),
        axes=axes,
        home_alt_m=float(np.median(position[:9, 2])),
        utc_at_zero_s=float(np.median(clocks.array()[:, 1])) if clocks else None,
        warnings=warnings,
    )


def _anchored(ned: NDArray, coarse: NDArray) -> NDArray | None:
    """The estimator's track, laid where the coarse one is. Before a first fix it only idles."""
    if not (len(ned) and len(coarse)):
        return None
    ned = ned[ned[:, 0] >= coarse[0, 0]]
    pairs = coarse[:: len(coarse) // 1000 + 1]
    if len(ned) < 2 or not ned[:, 1:3].any():
        return None
    ned_m = np.column_stack([np.interp(pairs[:, 0], ned[:, 0], axis) for axis in ned[:, 1:].T])
    anchors = sphere.anchor_of(pairs[:, 1:], ned_m, px4=False)
    anchor = np.quantile(anchors, 0.5, axis=0, method="lower")  # a mean of ±180° would be 0°
    return np.column_stack([ned[:, 0], sphere.geographic(anchor, ned[:, 1:], px4=False)])


class _Log:
    """The log's format records describe all its others."""

    def __init__(self, path: Path) -> None:
        self.records = Records(path, self._measure, MARK)
        self._lengths = {_FORMAT_ID: _FORMAT.size}
        self._layouts: dict[int, tuple[str, struct.Struct, list[str], list[float]]] = {}

    def messages(self) -> Iterator[tuple[str, float, dict[str, Any]]]:
        """The name, seconds since boot and fields of each message that bears on navigation."""
        for record in self.records:
            if record[2] == _FORMAT_ID:
                self._describe(*_FORMAT.unpack(record))
            elif record[2] in self._layouts:
                name, packing, columns, scales = self._layouts[record[2]]
                values = zip(columns, packing.unpack(record), scales, strict=False)
                field = {column: value * scale for column, value, scale in values}
                if "TimeUS" in field:
                    yield name, field["TimeUS"] / 1e6, field
                elif "TimeMS" in field:  # in an old GPS message that is the time of the week
                    yield name, field.get("T", field["TimeMS"]) / 1e3, field

    def _measure(self, data: bytes, at: int) -> int:
        if not data.startswith(MARK, at) or at + 2 >= len(data):
            return 0
        length = self._lengths.get(data[at + 2], 0)
        # There is no checksum, but a record that lost bytes does not end where the next begins.
        return length if MARK.startswith(data[at + length : at + length + 2]) else 0

    def _describe(self, number: int, length: int, *texts: bytes) -> None:
        name, letters, columns = (text.partition(b"\0")[0].decode("latin-1") for text in texts)
        if number == _FORMAT_ID or length < 3:
            return
        self._lengths[number] = length
        self._layouts.pop(number, None)
        if name in _WANTED and set(letters) <= {*"bBhHiIqQfd", *_PACKED_AS}:
            packing = struct.Struct("<3x" + "".join(_PACKED_AS.get(one, one) for one in letters))
            if packing.size == length:
                scales = [_SCALES.get(letter, 1) for letter in letters]
                self._layouts[number] = name, packing, columns.split(","), scales
