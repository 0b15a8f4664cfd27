"""Reads RTKLIB's solutions, the .pos files, as `outsolheads` and `outsol` in its source write them.

A comment names the time scale and the columns. With none, they are taken to be RTKLIB's defaults.
"""

import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.geometry.geodesy import EQUATOR_RADIUS_M, FLATTENING, POLE_RADIUS_M
from onboard.nav.autopilot import NO_PLACE
from onboard.nav.cells import GPS_ZERO_UTC_S, LEAP_S, WEEK_S, moment, number
from onboard.nav.fixes import RawFixes, check_fixes
from onboard.nav.rounding import rounding_steps
from onboard.nav.tracks.lines import TrackRows, numbered_lines

RTKLIB_MARK = re.compile(
    r"%[ \t,;]*(GPST|UTC|JST)[ \t,;\"]+"
    r"(latitude\(d(?:eg\)|')(?=.{1,60}height\(m\))|x-ecef|e-baseline)"
)
_DEGREES, _SEXAGESIMAL, _ECEF, _BASELINE = "latitude(deg)", "latitude(d'", "x-ecef", "e-baseline"
_FORMS = {
    _DEGREES: "degrees",
    _SEXAGESIMAL: "degrees, minutes and seconds",
    _ECEF: "ECEF metres",
    _BASELINE: "metres from the base",
}
_AHEAD_OF_UTC_S = {"GPST": LEAP_S, "UTC": 0, "JST": 9 * 3600}
_FIXED = 1  # the quality Q of a solution whose ambiguities are resolved


def read_rtklib(path: Path) -> RawFixes:
    rows = TrackRows("a date and time or a GPS week and second, a position and a quality")
    scale, form, is_geoidal, is_labelled, unfixed = "GPST", _DEGREES, False, False, 0
    for line, text in numbered_lines(path):
        if text.lstrip('"').startswith(("%", "#")):
            if mark := RTKLIB_MARK.search(text):
                if rows and mark[2] != form:
                    raise InputError(
                        f"line {line} changes from {_FORMS[form]} to {_FORMS[mark[2]]}: join only "
                        "solutions of one form"
                    )
                scale, form, is_labelled = mark[1], mark[2], True
                rows.forget_titles()
            if "height=Tokyo" in text:
                raise InputError("it is on the Tokyo datum: solve it again on WGS84")
            is_geoidal |= "/geodetic" in text
            continue
        cells = _cells(text)
        *place, quality = _position(cells[2:], form)
        fix = [_utc_s(cells[:2], scale), *place] if math.isfinite(quality) else []
        if quality != 0 and rows.add(line, text, fix):  # 0 is no solution
            unfixed += quality != _FIXED
    utc_s, position, warnings = rows.finished()
    if form == _DEGREES and not (position[:, :2] % 1).any():
        raise InputError("its places look like degrees, minutes and seconds: keep its header")
    steps = rounding_steps(position)
    if form == _ECEF:
        position, steps = _geographic(position), steps.max() * np.array([9e-6, 9e-6, 1])
    elif form == _BASELINE:
        warnings.append(NO_PLACE)
    check_fixes(utc_s, position, form != _BASELINE)
    reading = f"RTKLIB{'' if is_labelled else ' with no header'}: {scale}, {_FORMS[form]}"
    return RawFixes(
        time_s=(utc_s - utc_s[0]).round(6),
        position=position,
        attitude_rad=np.full_like(position, np.nan),
        axes="takeoff" if form == _BASELINE else "geographic",
        datum="geoid" if is_geoidal else "ellipsoid",
        utc_at_zero_s=float(utc_s[0]),
        steps=steps,
        reading=reading + (f", {unfixed} of {len(rows)} solutions not fixed" if unfixed else ""),
        warnings=warnings,
    )


def _cells(text: str) -> list[str]:
    """Split at RTKLIB's separator, which the user chooses. Beside any other, a comma is a point."""
    has_points = "." in text
    return re.findall(r'[^\s,;"]+' if has_points else r'[^\s;"]+', text[:400])


def _position(cells: list[str], form: str) -> list[float]:
    """Return three coordinates and the quality, which also shows that the line is whole."""
    values = [number(cell) for cell in cells[:8]] + [math.nan] * 8
    if form != _SEXAGESIMAL:
        return values[:4]
    angles_deg = [
        math.copysign(abs(degrees) + minutes / 60 + seconds / 3600, degrees)
        for degrees, minutes, seconds in (values[:3], values[3:6])
    ]
    return [*angles_deg, *values[6:8]]


def _utc_s(cells: list[str], scale: str) -> float:
    """Return the seconds since 1970 of a date and a time, or of a week and a second in it."""
    if date := moment(" ".join(cells)):
        stated_s = date.timestamp()
    elif len(cells) == 2 and cells[0].isdigit():
        stated_s = GPS_ZERO_UTC_S + LEAP_S + number(cells[0]) * WEEK_S + number(cells[1])
    else:
        return math.nan
    return stated_s - _AHEAD_OF_UTC_S[scale]


def _geographic(ecef_m: NDArray) -> NDArray:
    """Return [fix, (lat_deg, lon_deg, height_m)] on WGS 84, by Bowring's formula."""
    x, y, z = ecef_m.T
    from_axis_m = np.hypot(x, y)
    squared = FLATTENING * (2 - FLATTENING)  # the eccentricity's square
    reduced_rad = np.arctan2(z * EQUATOR_RADIUS_M, from_axis_m * POLE_RADIUS_M)
    lat_rad = np.arctan2(
        z + squared / (1 - squared) * POLE_RADIUS_M * np.sin(reduced_rad) ** 3,
        from_axis_m - squared * EQUATOR_RADIUS_M * np.cos(reduced_rad) ** 3,
    )
    surface_m = EQUATOR_RADIUS_M * np.sqrt(1 - squared * np.sin(lat_rad) ** 2)
    height_m = from_axis_m * np.cos(lat_rad) + z * np.sin(lat_rad) - surface_m
    return np.column_stack([np.degrees(lat_rad), np.degrees(np.arctan2(y, x)), height_m])
