"""Reads PX4's own log, the ULog, and the tables that ulog2csv makes of it."""

import io
import math
from collections import Counter
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.formats.table import TextTable
from onboard.nav.autopilot import (
    NO_PLACE,
    RAW_GPS,
    arming_changes,
    attitude_at,
    best_positions,
    library,
    ned_to_geographic,
    offset_m,
)
from onboard.nav.cells import number
from onboard.nav.fixes import MAX_FIXES, TOO_MANY, Arming, RawFixes, Rows
from onboard.nav.ground import with_ground
from onboard.nav.resets import Resets

ULOG_MARK = b"ULog"
_TOPICS = [
    *("vehicle_local_position", "vehicle_attitude", "vehicle_gps_position"),
    *("home_position", "actuator_armed", "vehicle_status"),
]
_FIELDS = {  # of those topics, all that are used
    *("timestamp", "timestamp_sample", "x", "y", "z", "xy_valid", "z_valid", "xy_global"),
    *("ref_lat", "ref_lon", "ref_alt", "xy_reset_counter", "z_reset_counter"),
    *("delta_xy[0]", "delta_xy[1]", "delta_z", "q[0]", "q[1]", "q[2]", "q[3]"),
    *("lat", "lon", "alt", "latitude_deg", "longitude_deg", "altitude_msl_m", "fix_type"),
    *("time_utc_usec", "timestamp_time_relative", "valid_alt", "armed", "arming_state"),
}
_ARMED = 2  # of vehicle_status.arming_state
_COMPARED_S = 3.0  # of estimate and GPS, after a reset

Topic = dict[str, NDArray]


def read_ulog(path: Path) -> RawFixes:
    """Read a PX4 ULog. Raw GPS stands in if the EKF never had a valid position."""
    return _fixes(*_topics(path))


def read_ulog_tables(path: Path) -> RawFixes:
    """Read ulog2csv's table of the local position, with those of the other topics beside it."""
    paths = [path.with_name(path.name.replace(_TOPICS[0], topic)) for topic in _TOPICS[1:]]
    beside = [each if each != path and each.is_file() else None for each in paths]
    warnings: list[str] = []
    topics = [_table_topic(each, warnings) if each else {} for each in (path, *beside)]
    used = [name for name, topic in zip(_TOPICS, topics, strict=True) if topic]
    reading = f"ulog2csv: {', '.join(used)}; time is 'timestamp' in us"
    return replace(_fixes(topics, warnings), reading=reading)


def _table_topic(path: Path, warnings: list[str]) -> Topic:
    table = TextTable(path, skips_zeros=True)
    header = [name.lower() for name in table.header or []]
    if "timestamp" not in header:
        raise InputError(f"{path} has no column timestamp")
    places = {"timestamp": 0} | {name: at for at, name in enumerate(header) if name in _FIELDS}
    rows, skipped = Rows(len(places)), 0
    for row in table:
        cells = [row.cells[at] for at in places.values()] if len(row.cells) == len(header) else []
        values = list(map(number, cells))
        # PX4 itself writes nan for what it does not know, which pandas saves as an empty cell.
        is_read = all(cell.lower() in ("nan", "") or math.isfinite(number(cell)) for cell in cells)
        if values and is_read and math.isfinite(values[0]):
            rows.add(*values)
        elif (skipped := skipped + 1) > MAX_FIXES:
            raise InputError(f"{path} has over {MAX_FIXES:,} unreadable rows")
    if skipped:
        warnings.append(f"skipped {skipped} unreadable rows of {path.name}")
    return dict(zip(places, rows.array().T, strict=True))


def _fixes(topics: list[Topic], warnings: list[str]) -> RawFixes:
    local, attitude, gps, home, actuators, status = topics
    ned = _topic_rows(local, "x", "y", "z")
    valid = _is_set(local, "xy_valid") & _is_set(local, "z_valid") & np.isfinite(ned).all(axis=1)
    ekf_origins = _topic_rows(local, "ref_lat", "ref_lon", "ref_alt")[:, 1:]
    placed = valid & _is_set(local, "xy_global") & np.isfinite(ekf_origins).all(axis=1)
    arming, counters = _arming(actuators, status), Counter[str]()
    kept = placed if placed.sum() > 1 else valid
    if kept.any():
        anchor_s = arming[0][0] if arming else -np.inf
        off_gps_m = _off_gps_m(ned[kept], ekf_origins[kept], _raw_gps(gps))
        steps_m = _reset_steps_m(local)[kept]
        resets = Resets(counters, warnings)
        ned[kept, 1:] -= _reset_shifts_m(ned[kept, 0], steps_m, off_gps_m, anchor_s, resets)
    positions = ned_to_geographic(ekf_origins[placed], ned[placed, 1:], px4=True)
    geographic = np.column_stack([ned[placed, 0], positions])
    if valid.sum() < 2:
        geographic = _raw_gps(gps)
        warnings.append(RAW_GPS)
    time_s, position, axes = best_positions(geographic, ned[valid])
    if len(time_s) > MAX_FIXES:
        raise InputError(TOO_MANY)
    if axes == "takeoff":
        warnings.append(NO_PLACE)
    homes = _topic_rows(home, "alt")
    has_height = (_topic_rows(home, "valid_alt")[:, 1] != 0) & np.isfinite(homes[:, 1])
    raw = RawFixes(
        time_s=time_s,
        position=position,
        attitude_rad=attitude_at(time_s, _angles(attitude)),
        axes=axes,
        homes=homes[has_height & (placed.sum() > 1)],
        arming=arming,
        counters=counters,
        utc_at_zero_s=_utc_at_boot_s(gps),
        warnings=warnings,
    )
    return with_ground(raw)


def _arming(actuators: Topic, status: Topic) -> Arming:
    if "armed" in actuators:
        return arming_changes((at_s, on > 0) for at_s, on in _topic_rows(actuators, "armed"))
    return arming_changes((at_s, on == _ARMED) for at_s, on in _topic_rows(status, "arming_state"))


def _reset_steps_m(local: Topic) -> NDArray:
    """Return [sample, (north, east, down)], the step by which a reset moved each sample, or 0."""
    counts = np.nan_to_num(_topic_rows(local, "xy_reset_counter", "z_reset_counter")[:, 1:])
    is_reset = np.diff(counts, axis=0, prepend=counts[:1]) != 0
    steps_m = _topic_rows(local, "delta_xy[0]", "delta_xy[1]", "delta_z")[:, 1:]
    # Where the origin moves too, the reset only restates the same place from there.
    origins = np.nan_to_num(_topic_rows(local, "ref_lat", "ref_lon", "ref_alt")[:, 1:])
    has_moved = np.diff(origins, axis=0, prepend=origins[:1]) != 0
    has_moved[:, :2] = has_moved[:, :2].any(axis=1, keepdims=True)
    return np.where(is_reset[:, [0, 0, 1]] & ~has_moved & np.isfinite(steps_m), steps_m, 0.0)


def _off_gps_m(ned: NDArray, ekf_origins: NDArray, gps: NDArray) -> NDArray:
    """Return [sample, (north, east, down)] from raw GPS to the estimate, or NaN without GPS."""
    if not len(gps):
        return np.full((len(ned), 3), np.nan)
    measured = np.column_stack([np.interp(ned[:, 0], gps[:, 0], axis) for axis in gps[:, 1:].T])
    estimated = ned_to_geographic(ekf_origins, ned[:, 1:], px4=True)
    return offset_m(estimated, measured)[:, [1, 0, 2]] * (1, 1, -1)


def _reset_shifts_m(
    time_s: NDArray, steps_m: NDArray, off_gps_m: NDArray, anchor_s: float, resets: Resets
) -> NDArray:
    """Return what to take from each position [sample, 3] to undo the resets.

    The ground comes from the estimate at `anchor_s`, so positions on both sides are brought to
    that one. A large reset is undone only if it took the estimate away from GPS.
    """
    anchor = min(int(np.searchsorted(time_s, anchor_s)), len(time_s) - 1)

    def off_after_m(sample: int) -> NDArray:
        stop = max(int(np.searchsorted(time_s, time_s[sample] + _COMPARED_S)), sample + 1)
        return np.median(off_gps_m[sample:stop], axis=0)

    shifts_m = np.zeros_like(steps_m)
    for sample in np.flatnonzero(steps_m.any(axis=1)).tolist():
        if sample <= anchor:
            shifts_m[:sample] -= steps_m[sample]
            continue
        believed_m = off_after_m(sample) - off_gps_m[anchor]
        undone_m = believed_m - resets.shift_m - steps_m[sample]
        is_spurious = bool(np.linalg.norm(undone_m) < np.linalg.norm(believed_m) / 2)
        resets.add(time_s[sample], steps_m[sample], is_spurious)
        shifts_m[sample:] = resets.shift_m
    return shifts_m


def _topics(path: Path) -> tuple[list[Topic], list[str]]:
    pyulog = library("pyulog")
    try:
        with path.open("rb") as file, redirect_stdout(io.StringIO()):  # it prints its complaints
            log = pyulog.ULog(file, _TOPICS)
    except Exception as error:  # damage surfaces as whatever the parser trips over
        raise InputError(f"not a readable ULog: {error}") from None
    timed = [topic for topic in log.data_list if "timestamp" in topic.data]
    found = {topic.name: topic.data for topic in timed if topic.multi_id == 0}
    warnings = ["skipped damaged parts"] if log.file_corruption else []
    return [found.get(name, {}) for name in _TOPICS], warnings


def _topic_rows(topic: Topic, *names: str) -> NDArray:
    """Return [sample, (time_s, *names)] of a ULog topic, with NaN for a field that it lacks."""
    logged_us = topic.get("timestamp", np.empty(0))
    sampled_us = topic.get("timestamp_sample", logged_us)
    time_s = np.where(sampled_us > 0, sampled_us, logged_us) / 1e6
    absent = np.full(len(time_s), np.nan)
    return np.column_stack([time_s, *(topic.get(name, absent) for name in names)])


def _is_set(topic: Topic, flag: str) -> NDArray:
    return _topic_rows(topic, flag)[:, 1] > 0


def _raw_gps(gps: Topic) -> NDArray:
    if "latitude_deg" in gps:
        rows = _topic_rows(gps, "latitude_deg", "longitude_deg", "altitude_msl_m")
    else:
        rows = _topic_rows(gps, "lat", "lon", "alt") * (1, 1e-7, 1e-7, 1e-3)
    return rows[(_topic_rows(gps, "fix_type")[:, 1] >= 3) & np.isfinite(rows).all(axis=1)]


def _angles(attitude: Topic) -> NDArray:
    """Return [sample, (time_s, roll, pitch, yaw)] in radians, from PX4's quaternions."""
    rows = _topic_rows(attitude, "q[0]", "q[1]", "q[2]", "q[3]")
    time_s, w, x, y, z = rows[np.isfinite(rows).all(axis=1)].T
    roll_rad = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch_rad = np.arcsin(np.clip(2 * (w * y - z * x), -1, 1))
    yaw_rad = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return np.column_stack([time_s, roll_rad, pitch_rad, yaw_rad])


def _utc_at_boot_s(gps: Topic) -> float | None:
    _, logged_us, utc_us, later_us = _topic_rows(
        gps, "timestamp", "time_utc_usec", "timestamp_time_relative"
    ).T
    offsets_us = (utc_us - logged_us - np.nan_to_num(later_us))[utc_us > 0]
    return float(np.median(offsets_us)) / 1e6 if len(offsets_us) else None
