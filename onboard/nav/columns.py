"""Finds what the columns of a nav CSV mean, and in which units.

`platform.nav_columns` has the first word, then the layout of a known program, and then the
columns' own names, in many spellings.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from onboard.errors import InputError
from onboard.formats.table import TextTable
from onboard.nav.cells import EARLIEST_UTC_S, number, spelling
from onboard.nav.exporters import Exporter, exporter_of

LOCAL, GEOGRAPHIC = ("east_m", "north_m", "up_m"), ("lat_deg", "lon_deg", "alt_m")
ATTITUDE = ("roll_deg", "pitch_deg", "yaw_deg")
ELLIPSOIDAL = "alt_ellipsoid_m"  # stands in for alt_m
_MAX_COLUMNS = 4096
_SERIAL_DAYS = 36_526, 73_051  # 2000 and 2100, as spreadsheets count


def _units(factors: dict[str, float]) -> dict[str, float]:
    """Return each spelling's factor to the standard unit, which a name with no unit is in."""
    return {unit: factor for units, factor in factors.items() for unit in units.split()} | {"": 1.0}


_LENGTH = _units({"m meters metres": 1, "ft feet": 0.3048, "km": 1e3, "cm": 1e-2, "mm": 1e-3})
_ANGLE = _units({"deg degree degrees": 1, "rad radians": 180 / math.pi, "dege7": 1e-7})
_TIME = _units(
    {
        "s sec secs seconds utc": 1,
        "ms msec millisecond milliseconds": 1e-3,
        "us usec microseconds": 1e-6,
        "ns": 1e-9,
    }
)
_ABOVE_ELLIPSOID = (
    *("altellipsoid", "altitudeellipsoid", "heightellipsoid", "ellipsoidheight"),
    *("ellipsoidalheight", "hae", "althae"),
)
_SPELLINGS = {
    "time_s": (("time", "t", "timestamp", "datetime", "utc"), _TIME),
    "east_m": (("east",), _LENGTH),
    "north_m": (("north",), _LENGTH),
    "up_m": (("up",), _LENGTH),
    "lat_deg": (("lat", "latitude"), _ANGLE),
    "lon_deg": (("lon", "lng", "long", "longitude"), _ANGLE),
    "alt_m": (("alt", "altitude", "altmsl", "altitudemsl", "altamsl"), _LENGTH),
    ELLIPSOIDAL: (_ABOVE_ELLIPSOID, _LENGTH),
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


class Column(NamedTuple):
    place: int  # from 0
    written: str  # its name in the header
    scale: float = 1.0  # to the unit of its standard name


class Layout(NamedTuple):
    """How to read a table."""

    columns: dict[str, Column]  # by standard name
    position: tuple[str, ...]  # LOCAL or GEOGRAPHIC
    is_ellipsoidal: bool
    utc: Column | None  # dates, or seconds since 1970, beside a time that counts from elsewhere
    exporter: Exporter | None

    def described(self, by_clock: bool, has_utc: bool) -> str:
        """Say which column and unit were taken for each quantity. Standard names need no word."""
        parts = []
        for name in ("time_s", *self.position, *ATTITUDE):
            column = self.columns.get(name)
            if column and column.written not in (name, name.replace("_deg", "_rad")):
                units = _SPELLINGS[name][1]
                unit = next(unit for unit in units if units[unit] == abs(column.scale))
                unit = "" if by_clock and name == "time_s" else f" in {unit}"
                sign = "minus " * (column.scale < 0)
                parts.append(f"{name.partition('_')[0]} is {sign}{column.written!r}{unit}")
        if self.utc:
            written = repr(self.utc.written)
            parts.append(f"UTC is {written}" if has_utc else f"{written} gives no UTC")
        return ", ".join(parts)


def find_layout(header: list[str], rows: list[list[str]], stated: dict[str, str]) -> Layout:
    """Interpret a header, given some rows and the pairs of `platform.nav_columns`."""
    exporter = exporter_of(header, rows)
    chosen = dict(_stated_column(header, *pair) for pair in stated.items())
    utc = None
    if exporter:
        places = {spelling(written): place for place, written in enumerate(header)}
        pairs = [pair for pair in exporter.columns.items() if spelling(pair[1]) in places]
        guessed = dict(_stated_column(header, *pair) for pair in pairs)
        if exporter.utc and (place := places.get(spelling(exporter.utc))) is not None:
            utc = Column(place, header[place])
    else:
        taken = {column.place for column in chosen.values() if column}
        names = ["" if place in taken else name for place, name in enumerate(header)]
        if utc := _dates_beside_numbers(names, rows):
            names[utc.place] = ""
        guessed = dict(_named_columns(names, set(chosen)))
        if time := guessed.get("time_s"):
            guessed["time_s"] = _with_epoch_unit(time, rows)
    if exporter and chosen.keys() & {"alt_m", ELLIPSOIDAL, "up_m"}:  # its heights are not used
        exporter = exporter._replace(above_home="", heights_from_take_off=False)
    if chosen.get(ELLIPSOIDAL):
        guessed.pop("alt_m", None)
    columns = {name: column for name, column in (guessed | chosen).items() if column}
    if is_ellipsoidal := ELLIPSOIDAL in columns and "alt_m" not in columns:
        columns["alt_m"] = columns[ELLIPSOIDAL]
    position = max(
        LOCAL,
        GEOGRAPHIC,
        key=lambda names: (len(columns.keys() & names), len(chosen.keys() & names)),
    )
    missing = [name for name in ("time_s", *position) if name not in columns]
    if missing not in ([], ["time_s"]):  # a table with a row for each pulse needs no times
        raise InputError(
            f"no column {', '.join(missing)}: the header needs time_s, and either "
            f"{','.join(LOCAL)} or {','.join(GEOGRAPHIC)}. For other names, set "
            f'platform.nav_columns = "{missing[0]}=NAME"'
        )
    return Layout(columns, position, is_ellipsoidal, utc, exporter)


def find_header(table: TextTable, stated: dict[str, str]) -> list[str]:
    """Return the columns' names, each with its unit if that stands beside or under it."""
    rows = [row.cells for row in table.preamble]
    if any(len(cells) > _MAX_COLUMNS for cells in rows):
        raise InputError(f"over {_MAX_COLUMNS} columns: keep those of the time and the position")
    known_names = {*_MEANINGS, *map(spelling, stated.values())} - {""}
    known = [sum(spelling(cell) in known_names for cell in cells) for cells in rows]
    if not any(known):
        return []
    names, *rest = rows[known.index(max(known)) :]
    if table.separator == " ":
        names = re.split(r" (?![\[(])", " ".join(names))
        if len(names) > table.width > 3:
            raise InputError(
                f"the header has {len(names)} words for {table.width} columns: take the spaces "
                "out of the names, or separate the columns with commas"
            )
    if rest and _are_units(rest[0]):
        units = rest[0] + [""] * len(names)
        names = [_with_unit(name, unit) for name, unit in zip(names, units, strict=False)]
    return names


def _are_units(cells: list[str]) -> bool:
    spellings = set(map(spelling, cells)) - {""}
    return bool(spellings & {*_LENGTH, *_ANGLE, *_TIME})


def _with_unit(name: str, unit: str) -> str:
    word, spelled = spelling(name), spelling(unit)
    if word not in _MEANINGS or not spelled or ":" in unit:  # such as hh:mm:ss
        return name
    meaning, scale = _MEANINGS[word]
    if word in _SPELLINGS[meaning][0] and word + spelled in _MEANINGS:
        return f"{name} {unit}"
    if _SPELLINGS[meaning][1].get(spelled) != scale:
        raise InputError(f"{name!r} has the unit {unit!r} under it: convert it to {meaning}")
    return name


def _stated_column(header: list[str], meaning: str, written: str) -> tuple[str, Column | None]:
    """Resolve a pair such as `up_ft=-depth`. With nothing on its right, the quantity is unused."""
    if spelling(meaning) not in _MEANINGS:
        raise InputError(
            f"platform.nav_columns: {meaning!r} is none of {', '.join(_SPELLINGS)}, in any unit"
        )
    name, scale = _MEANINGS[spelling(meaning)]
    if not written:
        return name, None
    sign = -1 if written.startswith("-") and written not in header else 1
    written = written[sign < 0 :].strip()
    places = [at for at, each in enumerate(header) if each == written] or [
        at for at, each in enumerate(header) if spelling(each) == spelling(written)
    ]
    if len(places) != 1:
        raise InputError(
            f"platform.nav_columns: {len(places) or 'no'} columns are called {written!r}, among "
            f"{', '.join(header)[:300]}"
        )
    written = header[places[0]]
    words, units = _SPELLINGS[name]
    if spelling(meaning) in words:  # it names no unit, but the column may
        own_name, own_scale = _MEANINGS.get(spelling(written), ("", 0))
        # A unit stands last, and is not the whole name.
        last_word = spelling("".join(re.findall(r"[^\W_]+", written)[1:][-1:]))
        scale = own_scale if own_name == name else units.get(last_word, 1.0)
    return name, Column(places[0], written, sign * scale)


def _named_columns(header: list[str], settled: set[str]) -> dict[str, Column]:
    """Return the columns whose names tell their meaning, except for the `settled` quantities."""
    found: dict[str, Column] = {}
    meanings = [_MEANINGS.get(spelling(written), ("", 0)) for written in header]
    # Heights that are not used cannot be ambiguous.
    if ELLIPSOIDAL in settled:
        settled = settled | {"alt_m"}
    elif "alt_m" in settled or any(name == "alt_m" for name, _ in meanings):
        settled = settled | {ELLIPSOIDAL}
    for place, (written, (name, scale)) in enumerate(zip(header, meanings, strict=True)):
        if not name or name in settled:
            continue
        is_raw = name != "time_s" and scale in (_LENGTH["mm"], _ANGLE["dege7"])
        if is_raw and any(name == other and scale != unit for other, unit in meanings):
            continue  # a receiver's own integers, beside their conversion
        if name in found and name not in (written, found[name].written):
            raise InputError(
                f"{found[name].written!r} and {written!r} could both be {name}: choose with "
                f'platform.nav_columns = "{name.rpartition("_")[0]}={written}"'
            )
        if name in found and written == found[name].written:
            raise InputError(f"two columns are called {name}")
        if name not in found or written == name:
            found[name] = Column(place, written, scale)
    return found


def _dates_beside_numbers(header: list[str], rows: list[list[str]]) -> Column | None:
    """Return the column of dates, if the only other column of times holds numbers."""
    times = [
        Column(place, written)
        for place, written in enumerate(header)
        if _MEANINGS.get(spelling(written), ("", 0))[0] == "time_s"
    ]
    dated = [time for time in times if any(":" in cell for cell in _cells(rows, time))]
    return dated[0] if (len(times), len(dated)) == (2, 1) and "time_s" not in header else None


def _with_epoch_unit(time: Column, rows: list[list[str]]) -> Column:
    """Give a time with no unit the one in which it would count from 1970 to this century."""
    if spelling(time.written) not in _SPELLINGS["time_s"][0]:
        return time
    typical = np.median([np.nan_to_num(number(cell)) for cell in _cells(rows, time)] or [0])
    steps = abs(np.diff([number(cell) for cell in _cells(rows, time)]))
    if _SERIAL_DAYS[0] < typical < _SERIAL_DAYS[1] and len(steps) and (steps < 1e-4).all():
        raise InputError(
            f"{time.written!r} looks like a spreadsheet's count of days: save it as dates with the "
            "year first, or name it time_s if it is seconds"
        )
    fitting = [scale for scale in (1e-3, 1e-6, 1e-9) if 1 < typical * scale / EARLIEST_UTC_S < 4]
    return time._replace(scale=fitting[0]) if fitting else time


def _cells(rows: list[list[str]], column: Column) -> list[str]:
    return [cells[column.place] for cells in rows if column.place < len(cells)]
