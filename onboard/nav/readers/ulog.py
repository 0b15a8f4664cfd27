"""Reads PX4's .ulg logs."""

import io
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.nav import sphere
from onboard.nav.extra import library
from onboard.nav.raw import MAX_FIXES, TOO_MANY, RawFixes
from onboard.nav.series import NO_PLACE, RAW_GPS, attitude_at, best_positions

MARK = b"ULog"
_TOPICS = ["vehicle_local_position", "vehicle_attitude", "vehicle_gps_position"]

Topic = dict[str, NDArray]


def read_ulog(path: Path) -> RawFixes:
    (local, attitude, gps), warnings = _topics(path)
    ned = _rows(local, "x", "y", "z")
    valid = _set(local, "xy_valid") & _set(local, "z_valid") & np.isfinite(ned).all(axis=1)
    anchors = _rows(local, "ref_lat", "ref_lon", "ref_alt")[:, 1:]
    placed = valid & _set(local, "xy_global") & np.isfinite(anchors).all(axis=1)
    positions = sphere.geographic(anchors[placed], ned[placed, 1:], px4=True)
    geographic = np.column_stack([ned[placed, 0], positions])
    if valid.sum() < 2:
        geographic = _raw_gps(gps)
        warnings.append(RAW_GPS)
    time_s, position, axes = best_positions(geographic, ned[valid])
    if len(time_s) > MAX_FIXES:
        raise InputError(TOO_MANY)
    if axes == "takeoff":
        warnings.append(NO_PLACE)
    return RawFixes(
        time_s=time_s,
        position=position,
        attitude_rad=attitude_at(time_s, _angles(attitude)),
        axes=axes,
        home_alt_m=float(np.median(position[:9, 2])),
        utc_at_zero_s=_utc_at_boot_s(gps),
        warnings=warnings,
    )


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


def _rows(topic: Topic, *names: str) -> NDArray:
    """The time that each sample holds for, and its fields; NaN for those that the log lacks."""
    logged_us = topic.get("timestamp", np.empty(0))
    sampled_us = topic.get("timestamp_sample", logged_us)
    time_s = np.where(sampled_us > 0, sampled_us, logged_us) / 1e6
    absent = np.full(len(time_s), np.nan)
    return np.column_stack([time_s, *(topic.get(name, absent) for name in names)])


def _set(topic: Topic, flag: str) -> NDArray:
    return _rows(topic, flag)[:, 1] > 0


def _raw_gps(gps: Topic) -> NDArray:
    if "latitude_deg" in gps:
        rows = _rows(gps, "latitude_deg", "longitude_deg", "altitude_msl_m")
    else:
        rows = _rows(gps, "lat", "lon", "alt") * (1, 1e-7, 1e-7, 1e-3)
    return rows[(_rows(gps, "fix_type")[:, 1] >= 3) & np.isfinite(rows).all(axis=1)]


def _angles(attitude: Topic) -> NDArray:
    rows = _rows(attitude, "q[0]", "q[1]", "q[2]", "q[3]")
    time_s, w, x, y, z = rows[np.isfinite(rows).all(axis=1)].T
    roll_rad = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch_rad = np.arcsin(np.clip(2 * (w * y - z * x), -1, 1))
    yaw_rad = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return np.column_stack([time_s, roll_rad, pitch_rad, yaw_rad])


def _utc_at_boot_s(gps: Topic) -> float | None:
    _, logged_us, utc_us, later_us = _rows(
        gps, "timestamp", "time_utc_usec", "timestamp_time_relative"
    ).T
    offsets_us = (utc_us - logged_us - np.nan_to_num(later_us))[utc_us > 0]
    return float(np.median(offsets_us)) / 1e6 if len(offsets_us) else None
