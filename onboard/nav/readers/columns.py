"""Finds the columns of a nav table by their names, and reads its cells."""

import math
import re
from datetime import UTC, datetime

from onboard.config.tabular import Row, plain_number
from onboard.errors import InputError

_LENGTH = {"": 1.0, "m": 1.0, "meters": 1.0, "metres": 1.0, "ft": 0.3048, "feet": 0.3048}
_ANGLE = {"": 1.0, "deg": 1.0, "degrees": 1.0, "rad": 180 / math.pi}
_TIME = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "utc": 1.0, "ms": 1e-3, "us": 1e-6}
_SPELLINGS = {
    "time_s": (("time", "t", "timestamp", "datetime", "utc"), _TIME),
    "east_m": (("east",), _LENGTH),
    "north_m": (("north",), _LENGTH),
    "up_m": (("up",), _LENGTH),
    "lat_deg": (("lat", "latitude"), _ANGLE),
    "lon_deg": (("lon", "lng", "long", "longitude"), _ANGLE),
    "alt_m": (("alt", "altitude", "altmsl", "altitudemsl"), _LENGTH),
    "roll_deg": (("roll",), _ANGLE),
    "pitch_deg": (("pitch",), _ANGLE),
    "yaw_deg": (("yaw",), _ANGLE),
}
_MEANINGS = {
    word + unit: (name, scale)
    for name, (words, units) in _SPELLINGS.items()
    for word in words
    for unit, scale in units.items()
}
_CLOCK = re.compile(r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:[.,]\d+)?) ?([AP]M)?Z?")
_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T ]+(\d\d?)(:.*?) ?(?:UTC|GMT)?")


def find_header(preamble: list[Row]) -> tuple[list[str], list[Row]]:
    """The names, joined with any row of units under them, and the rows of data that follow."""
    known = [sum(_spelling(cell) in _MEANINGS for cell in cells) for _, cells in preamble]
    if not any(known):
        return [], []
    (_, names), *rest = preamble[known.index(max(known)) :]
    if rest and not re.search(r"\d", "".join(rest[0].cells)):
        units = dict(enumerate(rest.pop(0).cells))
        joined = [f"{name} {units.get(place, '')}".strip() for place, name in enumerate(names)]
        pairs = zip(names, joined, strict=True)
        names = [both if _spelling(both) in _MEANINGS else name for name, both in pairs]
    return names, [row for row in rest if len(row.cells) > 3]


def find_columns(header: list[str]) -> dict[str, tuple[int, float]]:
    """By standard name: each known column's place, and the factor to that name's unit."""
    found: dict[str, tuple[int, float]] = {}
    for place, written in enumerate(header):
        name, scale = _MEANINGS.get(_spelling(written), ("", 0))
        if name in found and name not in (written, header[found[name][0]]):
            raise InputError(f"{header[found[name][0]]!r} and {written!r} could both be {name}")
        if name in found and written == header[found[name][0]]:
            raise InputError(f"two columns are called {name}")
        if name and (name not in found or written == name):
            found[name] = place, scale
    return found


def _spelling(written: str) -> str:
    return re.sub("[^a-z0-9]", "", re.sub("[µμ]", "u", written.lower()))


def number(cell: str) -> float:
    """NaN where the cell holds none."""
    try:
        return float(cell)
    except ValueError:
        try:
            return float(plain_number(cell).rstrip("°"))
        except ValueError:
            return math.nan


def time_of_day_s(cell: str) -> float:
    """Of 14:03:07.25, 2:03:07.25 PM or 03:07.25; otherwise NaN."""
    if not (clock := _CLOCK.fullmatch(cell.upper())):
        return math.nan
    hours = int(clock[1] or 0)
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4] == "PM")
    return 3600 * hours + 60 * int(clock[2]) + number(clock[3])


def moment(cell: str) -> datetime | None:
    """A date, year first, and a time: in UTC unless it names its offset."""
    if not (date := _DATE.fullmatch(cell.upper())):
        return None
    year, month, day, hour, rest = date.groups()
    try:
        read = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest}")
    except ValueError:
        return None
    return read if read.tzinfo else read.replace(tzinfo=UTC)
