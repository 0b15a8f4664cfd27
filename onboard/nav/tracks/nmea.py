"""Reads a receiver's NMEA 0183 sentences: positions from GGA, and the date from RMC or ZDA.

Other sentences, a logger's own stamps and binary messages may stand between them.
"""

import math
import re
from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np

from onboard.nav.cells import DAY_S, moment, number
from onboard.nav.fixes import RawFixes, check_fixes
from onboard.nav.rounding import rounding_steps
from onboard.nav.tracks.lines import TrackRows, numbered_lines

NMEA_MARK = re.compile(r"\$[A-Z]{2}(?:GGA|RMC),")
_SENTENCE = re.compile(r"\$([A-Z]{2}(GGA|RMC|ZDA),[^$*\n]{0,200})(\*[0-9A-Fa-f]{2})?")
_GGA_FIELDS = 15


def read_nmea(path: Path) -> RawFixes:
    rows = TrackRows("a GGA sentence with a time, a position, an altitude and a sound checksum")
    latest_s = kept_s = math.nan  # since the midnight before the first sentence
    midnight_utc_s, has_geoid = None, False
    for line, text in numbered_lines(path):
        for body, kind, checksum in _SENTENCE.findall(text):
            fields = body.split(",")
            is_sound = not checksum or reduce(xor, body.encode()) == int(checksum[1:], 16)
            if is_sound and math.isfinite(day_s := _time_of_day_s(fields[1])):
                passed_s = math.remainder(day_s - latest_s, DAY_S)  # midnight may pass
                time_s = latest_s = day_s if math.isnan(latest_s) else round(latest_s + passed_s, 6)
            else:
                time_s = math.nan
            if kind != "GGA":
                if math.isfinite(time_s) and (date_s := _date_s(kind, fields)):
                    midnight_utc_s = date_s - DAY_S * (time_s // DAY_S)
            elif not is_sound or len(fields) < _GGA_FIELDS:
                rows.add(line, text, [])
            # Quality 0 is no fix, and a second talker repeats the first.
            elif fields[6] not in ("", "0") and time_s != kept_s:
                fix = [time_s, *_position(fields)]
                if rows.add(line, text, fix):
                    kept_s, has_geoid = time_s, has_geoid or number(fields[11]) != 0
    times_s, position, warnings = rows.finished()
    to_degrees = np.array([1 / 60, 1 / 60, 1])
    steps, position = rounding_steps(position) * to_degrees, position * to_degrees
    check_fixes(times_s, position, geographic=True)
    return RawFixes(
        time_s=(times_s - times_s[0]).round(6),
        position=position,
        attitude_rad=np.full_like(position, np.nan),
        axes="geographic",
        # A receiver with no model of the geoid writes 0 for its separation from the ellipsoid.
        datum="geoid" if has_geoid else "ellipsoid",
        utc_at_zero_s=midnight_utc_s and midnight_utc_s + float(times_s[0]),
        steps=steps,
        reading=f"NMEA: GGA sentences, {'in UTC' if midnight_utc_s else 'with no date'}",
        warnings=warnings,
    )


def _time_of_day_s(field: str) -> float:
    if not re.fullmatch(r"\d{6}(\.\d*)?", field):
        return math.nan
    return 3600 * int(field[:2]) + 60 * int(field[2:4]) + float(field[4:])


def _date_s(kind: str, fields: list[str]) -> float | None:
    """Return the start of a sentence's day, in seconds since 1970."""
    if kind == "ZDA":
        written = "-".join(fields[4:1:-1])
    elif len(fields) > 9 and fields[2] == "A":  # before a fix, the date is the receiver's guess
        written = f"20{fields[9][4:]}-{fields[9][2:4]}-{fields[9][:2]}"
    else:
        return None
    date = moment(f"{written} 00:00")
    return date.timestamp() if date else None


def _position(fields: list[str]) -> list[float]:
    """Return a GGA's latitude and longitude in minutes of arc, and its altitude in metres."""
    angles = []
    for field, side, sides in ((*fields[2:4], "NS"), (*fields[4:6], "EW")):
        degrees, minutes = divmod(number(field), 100)
        is_angle = side in tuple(sides) and degrees >= 0 and minutes <= 60
        angles.append(
            (60 * degrees + minutes) * (-1) ** (side == sides[1]) if is_angle else math.nan
        )
    return [*angles, number(fields[9]) if fields[10] in ("M", "") else math.nan]
