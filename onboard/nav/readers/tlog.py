"""Reads .tlog files: MAVLink frames, each after the microsecond at which it was received."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from onboard.nav.extra import dialect
from onboard.nav.mavlink.decoder import MESSAGE_IDS, Decoder, is_from_autopilot, sender
from onboard.nav.mavlink.timebase import Timebase
from onboard.nav.raw import RawFixes
from onboard.nav.readers.records import Records
from onboard.nav.series import NO_PLACE, Series, attitude_at, best_positions

_STAMP_BYTES = 8
_VERSION_1, _VERSION_2 = b"\xfe", b"\xfd"


def read_tlog(path: Path) -> RawFixes:
    records = Records(path, _measure, b"[%b%b]" % (_VERSION_1, _VERSION_2), _STAMP_BYTES)
    counters: Counter[str] = Counter()
    warnings: list[str] = []
    timebase, decoder = Timebase(counters, warnings), Decoder(counters)
    series: dict[str, Series] = defaultdict(Series)
    clocks = Series()
    epoch, shift_s = 0, 0.0  # times run on through a reboot, by the recorder's clock
    for arrival_s, message in _messages(records):
        if not hasattr(message, "time_boot_ms"):
            decoder.samples(message)
            continue
        lag_s = timebase.least_lag_s
        if not timebase.admit(message.time_boot_ms / 1e3, arrival_s):
            continue
        if epoch != timebase.epoch:
            epoch, shift_s = timebase.epoch, shift_s + timebase.least_lag_s - lag_s
            decoder.restart()
        if getattr(message, "time_unix_usec", 0):
            time_s = message.time_boot_ms / 1e3 + shift_s
            clocks.add(time_s, message.time_unix_usec / 1e6 - time_s, 0, 0)
        for kind, (time_s, *values) in decoder.samples(message):
            # Until it has a home, an older ArduPilot counts altitude from where it booted.
            homeless = kind == "geographic" and not decoder.home_alt_m
            series["homeless" if homeless else kind].add(time_s + shift_s, *values)
    geographic = series["geographic"] or series["homeless"]
    time_s, position, axes = best_positions(geographic.array(), series["takeoff"].array())
    return RawFixes(
        time_s=time_s,
        position=position,
        attitude_rad=attitude_at(time_s, series["attitude"].array()),
        axes=axes,
        home_alt_m=decoder.home_alt_m,
        utc_at_zero_s=float(np.median(clocks.array()[:, 1])) if clocks else None,
        counters=counters,
        warnings=records.warnings + warnings[:3] + ([NO_PLACE] if axes == "takeoff" else []),
    )


def _messages(records: Records) -> Iterator[tuple[float, Any]]:
    """Those of the first autopilot that is heard, with the times at which they came."""
    mavlink = dialect()
    codec, autopilot = mavlink.MAVLink(None), None
    for record in records:
        frame = record[_STAMP_BYTES:]
        number = frame[5] if frame[:1] == _VERSION_1 else int.from_bytes(frame[7:10], "little")
        if number not in MESSAGE_IDS:
            continue
        try:
            message = codec.decode(bytearray(frame))
        except mavlink.MAVError:  # a radio link garbles some
            continue
        if autopilot is None and is_from_autopilot(message):
            autopilot = sender(message)
        if sender(message) == autopilot:
            yield int.from_bytes(record[:_STAMP_BYTES]) / 1e6, message


def _measure(data: bytes, at: int) -> int:
    head = data[at + _STAMP_BYTES : at + _STAMP_BYTES + 3]
    if len(head) < 3 or data[at] or head[:1] not in (_VERSION_1, _VERSION_2):  # stamps start with 0
        return 0
    overhead = 8 if head[:1] == _VERSION_1 else 12 + 13 * (head[2] & 1)  # 13 for a signature
    length = _STAMP_BYTES + head[1] + overhead
    return length if data[at + length : at + length + 1] in (b"\0", b"") else 0
