"""Reads nav CSVs as people and loggers write them, and writes the one beside a recording."""

import math
import re
from collections import deque
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.formats.table import TextTable, doubtful_mark, is_value
from onboard.formats.text import open_text
from onboard.geometry.geodesy import Datum, Origin
from onboard.nav.autopilot import NO_PLACE, attitude_at
from onboard.nav.cells import EARLIEST_UTC_S, Times, coordinate, moment, number, spelling
from onboard.nav.columns import ATTITUDE, ELLIPSOIDAL, GEOGRAPHIC, Layout, find_header, find_layout
from onboard.nav.exporters import Exporter
from onboard.nav.fixes import MAX_FIXES, Fixes, RawAxes, RawFixes, Rows, check_fixes
from onboard.nav.rounding import rounding_steps

_WRITTEN_HEADER = "time_s,east_m,north_m,up_m,roll_rad,pitch_rad,yaw_rad\n"
_ORIGIN = re.compile(r"#[ \t]*origin\b.*(lat|lon)_deg *=.*", re.IGNORECASE)
_ORIGIN_PAIR = re.compile(r"([a-z_]+) *= *([^\s;\"]*[^\s;\",])")
_LARGEST = 1e20  # over the nanoseconds since 1970; beyond it is what loggers write for no value
_SAME_HEIGHT = 0.05  # in the altitude's own unit
_MODEL_ROWS = 100  # that show what a whole row looks like
_LONGEST_END = 200  # characters

_RowEnd = tuple[int, str]  # how many cells a row has, and the last of them


def origin_line(origin: Origin) -> str:
    """The first line of a CSV in local metres, which puts it on the map."""
    height = ELLIPSOIDAL if origin.datum == "ellipsoid" else "alt_m"
    place = f"lat_deg={float(origin.lat_deg)!r} lon_deg={float(origin.lon_deg)!r}"
    return f"# origin {place} {height}={float(origin.alt_m)!r}\n"


def write_csv(path: Path, fixes: Fixes, origin: Origin | None = None) -> None:
    """Append to a file that reads back exactly. The first call with fixes records the origin.

    The times are on the pulses' clock, so the config that goes with it has no `nav_offset_s`.
    """
    if not len(fixes.time_s):
        return
    with path.open("a", encoding="ascii") as file:
        if not _has_header(path):
            file.truncate(0)  # it is new, or its first write failed
            if origin:
                file.write(origin_line(origin))
            file.write(_WRITTEN_HEADER)
        elif not _ends_a_line(path):
            file.write(" cut short\n")  # by a crash: its last number must not pass for a whole one
        file.writelines(",".join(map(repr, row.tolist())) + "\n" for row in np.column_stack(fixes))


def read_csv(path: Path, stated: dict[str, str] | None = None) -> RawFixes:
    """Read a table of times, positions and any attitudes. Bad rows are skipped and reported.

    `stated` holds the pairs of `platform.nav_columns`.
    """
    table = TextTable(path, skips_zeros=True)
    header = find_header(table, stated or {})
    model = [row.cells[: len(header)] for row in islice(table, _MODEL_ROWS)]
    layout = find_layout(header, model, stated or {})
    rows = _FixRows(layout, header)
    warnings = rows.read(table)
    values = _with_home(rows.fixes.array())
    if values[0, 0] > values[-1, 0] and (np.diff(values[:, 0]) <= 0).all():  # newest first
        values = values[::-1]
    values[np.isinf(values)] = np.nan
    time_s, position, attitude_rad = values[:, 0], values[:, 1:4], values[:, 4:7]
    scales = np.array([layout.columns[name].scale for name in layout.position])
    steps = rounding_steps(position) * abs(scales)
    position *= scales
    attitude_rad *= rows.to_radians
    if len(rows.attitudes):
        attitude_rad = attitude_at(time_s, rows.attitudes.array() * (1, *rows.to_radians))
    exporter, geographic = layout.exporter, layout.position == GEOGRAPHIC
    check_fixes(time_s, position, geographic)
    axes: RawAxes = "geographic" if geographic else "takeoff" if exporter else "ground"
    is_take_off = bool(exporter and exporter.heights_from_take_off)
    home_alt_m = _median(position[:, 2] - values[:, 8] * scales[2])
    date = rows.times.first_date
    utc_at_zero_s = date.timestamp() if date else _utc_at_zero_s(time_s, values[:, 7])
    described = layout.described(rows.times.by_clock, utc_at_zero_s is not None)
    reading = [exporter.name if exporter else "", described]
    return RawFixes(
        time_s=time_s,
        position=position,
        attitude_rad=attitude_rad,
        axes=axes,
        datum="ellipsoid" if layout.is_ellipsoidal else "geoid",
        origin=_origin(path) if axes == "ground" else None,
        home_alt_m=0.0 if is_take_off or axes == "takeoff" else home_alt_m,
        heights_from_take_off=is_take_off,
        on_pulse_clock=not (rows.times.by_clock or layout.utc or exporter),
        untimed_rows=rows.count if rows.is_untimed else 0,
        utc_at_zero_s=utc_at_zero_s,
        steps=steps,
        reading=": ".join(filter(None, reading)),
        warnings=warnings + [NO_PLACE] * (axes == "takeoff"),
    )


class _FixRows:
    """Gathers the rows of a table that hold a fix. Only their times are in the standard unit."""

    def __init__(self, layout: Layout, header: list[str]) -> None:
        columns, self._header = layout.columns, header
        self._exporter = layout.exporter or Exporter("", {})
        self._geographic = layout.position == GEOGRAPHIC
        self._has_exporter = layout.exporter is not None
        absent = len(header)  # the place of a cell that is always empty
        self._time, *self._places = (
            columns[name].place if name in columns else absent
            for name in ("time_s", *layout.position, *ATTITUDE)
        )
        self._utc = layout.utc.place if layout.utc else absent
        places = {spelling(name): place for place, name in enumerate(header) if spelling(name)}
        self._above_home = places.get(spelling(self._exporter.above_home), absent)
        self._attitude_ms = places.get(spelling(self._exporter.attitude_ms), absent)
        self._valid = [
            (places[spelling(name)], *bounds)
            for name, bounds in self._exporter.valid.items()
            if spelling(name) in places
        ]
        self.times = Times(columns["time_s"].scale if "time_s" in columns else 1.0)
        self.is_untimed, self.count = "time_s" not in columns, 0
        self.to_radians = np.radians([columns[n].scale if n in columns else 1 for n in ATTITUDE])
        self.fixes = Rows(9)  # time, position, attitude, UTC and height above home
        self.attitudes = Rows(4)  # time and attitude, where those have rows of their own
        self._optional = [at for at in (*self._places[3:], self._above_home) if at != absent]
        self._unread: str | None = None  # a warning of the first such cell that is not a number

    def read(self, table: TextTable) -> list[str]:
        """Take in the table, and return the warnings about it."""
        before: deque[_RowEnd] = deque(maxlen=_MODEL_ROWS)
        warnings, skipped, first_skipped = [], 0, ""
        for row in table:
            end = len(row.cells), row.cells[-1][-_LONGEST_END:]
            if row.line == table.unended_line and _is_torn(end, before):
                warnings.append(f"left out the last row, which is cut short: {row.quoted}")
                self.count += 1
                break
            before.append(end)
            # A row with more cells than the header has lost its columns, as decimal commas do.
            spare = len(self._header) - len(row.cells)
            if spare < 0 or not self._add(row.cells + [""] * (spare + 1)):
                skipped += 1
                first_skipped = first_skipped or f"line {row.line}: {row.quoted}"
                if skipped > MAX_FIXES:  # they are the majority, whatever follows
                    break
            self.count += 1
        if self._has_exporter and len(self.fixes) < 2 and not skipped:
            raise InputError("no positions in it: the aircraft never had a fix")
        if len(self.fixes) < max(2, skipped):
            raise InputError(
                f"too few rows hold a time and a position under their names ({len(self.fixes)}). "
                "Cells are plain numbers, and times may also be 14:03:07.25 or "
                "2031-05-17T14:03:07.25Z" + (f". See {first_skipped}" if skipped else "")
            )
        warnings += filter(None, [table.doubt, self._unread])
        if table.zeroed_line:
            warnings.append(
                f"holds zeros at line {table.zeroed_line}, as after a power cut: the fixes that "
                "stood there are lost"
            )
        if skipped:
            warnings.append(f"skipped {skipped} unreadable rows, the first at {first_skipped}")
        return warnings

    def _add(self, cells: list[str]) -> bool:
        """Keep what a row holds, and return whether it was readable."""
        values = _numbers(cells, self._places, self._geographic)
        if cells[self._attitude_ms]:
            attitude = number(cells[self._attitude_ms]) / 1e3, *values[3:]
            if math.isfinite(sum(attitude)):
                self.attitudes.add(*attitude)
        if self._has_exporter and not self._has_fix(cells, values):
            return True
        fix = [self.count if self.is_untimed else self.times.seconds(cells[self._time]), *values]
        if not all(abs(value) < _LARGEST for value in fix[:4]):
            return False
        utc, above_home = cells[self._utc], cells[self._above_home]
        self.fixes.add(
            *fix,
            self._utc_s(utc) if utc else math.nan,
            number(above_home) if above_home else math.nan,
        )
        self._unread = self._unread or self._unread_cell(cells)
        return True

    def _unread_cell(self, cells: list[str]) -> str | None:
        """Return a warning if a fix is kept without an angle or a height that its row holds."""
        for at in self._optional:
            if math.isnan(number(cells[at])) and not is_value(cells[at]):
                return (
                    f"{self._header[at]!r} is left out where it is no number, as {cells[at][:40]!r}"
                )
        return None

    def _has_fix(self, cells: list[str], values: list[float]) -> bool:
        """Programs also write rows for other messages and receivers, and before the first fix."""
        if not any(cells[at] for at in self._places[:3]):
            return False
        if self._geographic and values[:2] == [0, 0]:
            return False
        flags = ((number(cells[at]), least, most) for at, least, most in self._valid)
        return not any(flag < least or flag > most for flag, least, most in flags)

    def _utc_s(self, cell: str) -> float:
        date = moment(cell)
        utc_s = date.timestamp() if date else number(cell) * self._exporter.utc_scale
        return utc_s if EARLIEST_UTC_S < utc_s < _LARGEST else math.nan


def _with_home(values: NDArray) -> NDArray:
    """Drop the rows from before an autopilot had a home, whose altitude counts from its boot."""
    home = abs(values[:, 3] - values[:, 8])
    return values[~(home < _SAME_HEIGHT)] if (home > 20 * _SAME_HEIGHT).sum() > 1 else values


def _utc_at_zero_s(time_s: NDArray, utc_s: NDArray) -> float | None:
    """Return the UTC of time 0. Dates that are cut to whole seconds are right as they tick over."""
    known = np.isfinite(utc_s)
    ticks = np.flatnonzero(np.diff(utc_s) == 1) + 1
    if len(ticks) and not (utc_s[known] % 1).any():
        return _median((utc_s - time_s)[ticks])
    return _median(utc_s - time_s)


def _median(values: NDArray) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None


def _is_torn(last: _RowEnd, before: deque[_RowEnd]) -> bool:
    """Say whether a last row with no newline has fewer cells or decimals than all those before.

    Many editors end a whole file that way too, so the missing newline alone says nothing.
    """

    def extent(end: _RowEnd) -> tuple[int, int]:
        fraction = re.search(r"[.,]\d*", end[1])
        return end[0], len(fraction[0]) if fraction else 0

    return len(before) > 1 and extent(last) < min(map(extent, before))


def _numbers(cells: list[str], places: list[int], geographic: bool) -> list[float]:
    if not geographic:
        return [number(cells[at]) for at in places]
    lat, lon, *others = places
    return [
        coordinate(cells[lat], cells[lat + 1], "NORTH", "SOUTH"),
        coordinate(cells[lon], cells[lon + 1], "EAST", "WEST"),
        *(number(cells[at]) for at in others),
    ]


def _origin(path: Path) -> Origin | None:
    with open_text(path) as file:
        if not (found := _ORIGIN.search(file.read(4096))):
            return None
    pairs = dict(_ORIGIN_PAIR.findall(re.sub(r",(?=[a-z])", " ", found[0].lower())))
    datum: Datum = "ellipsoid" if ELLIPSOIDAL in pairs else "geoid"
    height = pairs.get(ELLIPSOIDAL) or pairs.get("alt_m", "")
    lat_deg, lon_deg, alt_m = map(
        number, (pairs.get("lat_deg", ""), pairs.get("lon_deg", ""), height)
    )
    if not (abs(lat_deg) <= 90 and math.isfinite(lon_deg + alt_m)) or doubtful_mark(height) == ",":
        raise InputError(
            f"{found[0][:100]!r} is no place on Earth: write it as "
            "# origin lat_deg=47.25 lon_deg=8.5 alt_m=1400.5"
        )
    return Origin(lat_deg=lat_deg, lon_deg=lon_deg, alt_m=alt_m, datum=datum)


def _has_header(path: Path) -> bool:
    with path.open("rb") as file:
        return any(line.endswith(b"\n") and not line.startswith(b"#") for line in file)


def _ends_a_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-1, 2)
        return file.read() == b"\n"
