"""Reads the names, numbers, coordinates and times in the cells of a nav file."""

import math
import re
from datetime import UTC, datetime

from onboard.formats.table import plain_number

DAY_S, WEEK_S = 86_400, 604_800
LEAP_S = 18  # by which GPS time has been ahead of UTC since 2017
GPS_ZERO_UTC_S = 315_964_800 - LEAP_S  # since 1970
EARLIEST_UTC_S = 1e9  # a count of seconds beyond this one began in 1970
_CLOCK = re.compile(r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:[.,]\d+)?) ?([AP]M)?Z?")
_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T ]+(\d\d?)(:.*?) ?(?:UTC|GMT)?")


class Times:
    """Reads a time column, as plain numbers or as seconds since its first date or time of day."""

    def __init__(self, scale: float) -> None:
        self._scale = scale
        self._first_s: float | None = None
        self._latest_s = 0.0
        self.first_date: datetime | None = None

    @property
    def by_clock(self) -> bool:
        return self.first_date is not None or self._first_s is not None

    def seconds(self, cell: str) -> float:
        if ":" not in cell:
            return number(cell) * self._scale
        if date := moment(cell):
            self.first_date = self.first_date or date
            return (date - self.first_date).total_seconds()
        if math.isnan(time_s := _time_of_day_s(cell)):
            return time_s
        if self._first_s is None:
            self._first_s = time_s
        period_s = DAY_S if cell.count(":") == 2 else 3600  # midnight, or the hour, may pass
        self._latest_s += math.remainder(time_s - self._first_s - self._latest_s, period_s)
        return round(self._latest_s, 9)


def number(cell: str) -> float:
    """Return the number in a cell, or NaN if it holds none."""
    try:
        return float(cell)
    except ValueError:
        try:
            return float(plain_number(cell).rstrip("°"))
        except ValueError:
            return math.nan


def coordinate(cell: str, following: str, positive: str, negative: str) -> float:
    """Read a latitude or longitude. Its hemisphere may be a letter beside it, or the next cell.

    `positive` and `negative` are the hemispheres' names, in capitals.
    """
    letters = positive[0], negative[0]
    if cell[-1:].upper() in letters:
        cell, following = cell[:-1].strip(), cell[-1]
    elif cell[:1].upper() in letters:
        cell, following = cell[1:].strip(), cell[0]
    return -abs(number(cell)) if following.upper() in (negative, negative[0]) else number(cell)


def _time_of_day_s(cell: str) -> float:
    """Return the seconds in 14:03:07.25, 2:03:07.25 PM or 03:07.25, and NaN for anything else."""
    if not (clock := _CLOCK.fullmatch(cell.upper())):
        return math.nan
    hours = int(clock[1] or 0)
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4] == "PM")
    return 3600 * hours + 60 * int(clock[2]) + number(clock[3])


def moment(cell: str) -> datetime | None:
    """Read a date, year first, and a time, which is in UTC unless it names its offset."""
    if not (date := _DATE.fullmatch(cell.upper())):
        return None
    year, month, day, hour, rest = date.groups()
    try:
        read = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest}")
    except ValueError:
        return None
    return read if read.tzinfo else read.replace(tzinfo=UTC)


def spelling(written: str) -> str:
    """Return a column's name without its letter case and punctuation."""
    # Before an s, the letter that a code page has lost can only be µ.
    return re.sub("[^a-z0-9]", "", re.sub("[µμ]|\ufffd(?=s)", "u", written.lower()))
