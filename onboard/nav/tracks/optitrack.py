"""Reads the CSV that OptiTrack's Motive exports from a motion-capture take.

Its first row holds settings as names and values. The next ones give each column's type, name, ID
and quantity, and the last its axis. A body's rotation is not used, since its zero is however the
body stood when it was defined.
"""

import csv
import re
from collections.abc import Iterator
from itertools import islice, pairwise, zip_longest
from pathlib import Path

import numpy as np

from onboard.errors import InputError
from onboard.nav.cells import number
from onboard.nav.fixes import RawFixes, check_fixes
from onboard.nav.rounding import rounding_steps
from onboard.nav.tracks.lines import TrackRows, numbered_lines

OPTITRACK_MARK = re.compile(r'^"?Format Version"? *([,;\t]).*Length Units', re.MULTILINE)
_METRES = {"Meters": 1.0, "Centimeters": 1e-2, "Millimeters": 1e-3}
# By the axis that is up: which of X, Y and Z are east, north and up, and their signs.
_AXES = {"Y": ([0, 2, 1], [1, -1, 1]), "Z": ([0, 1, 2], [1, 1, 1])}
_TYPES = {"Rigid Body", "Marker", "Bone"}
_MOST_HEADER_ROWS = 12

_Lines = Iterator[tuple[int, str]]


def read_optitrack(path: Path, stated: dict[str, str]) -> RawFixes:
    """Read one body's track. `stated` may name the `body`, and the axis that is `up`."""
    up = stated.get("up", "Y").upper()
    if stated.keys() - {"body", "up"} or up not in _AXES:
        raise InputError('for OptiTrack, platform.nav_columns looks like "body=NAME, up=Z"')
    lines = numbered_lines(path)
    separator, unit = _settings(lines)
    header = _header(lines, separator)
    body, places = _body(header, stated.get("body"))
    rows, width = TrackRows("a time, and X, Y and Z"), 0
    for line, text in lines:
        cells = _cells(text, separator)
        is_torn = not text.endswith("\n") and len(cells) < width
        width = len(cells)
        time, *position = (cells[at] if at < width else "" for at in (1, *places))
        if any(cells[len(header) :]):  # it has lost its columns, as decimal commas do
            rows.add(line, text, [])
        elif any(number(cell) != 0 for cell in position if cell):  # else the body was not seen
            rows.add(line, text, [] if is_torn else [number(time), *map(number, position)])
    time_s, position_m, warnings = rows.finished()
    order, signs = _AXES[up]
    check_fixes(time_s, position_m, geographic=False)
    return RawFixes(
        time_s=time_s,
        position=position_m[:, order] * signs * _METRES[unit],
        attitude_rad=np.full_like(position_m, np.nan),
        axes="ground",
        on_pulse_clock=True,
        steps=rounding_steps(position_m[:, order]) * _METRES[unit],
        reading=f"OptiTrack: {body!r} in {unit.lower()}, with X east and {up} up",
        warnings=warnings,
    )


def _cells(text: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=separator))]
    except csv.Error:
        return []


def _settings(lines: _Lines) -> tuple[str, str]:
    """Return the separator, and the unit of length."""
    for _, text in lines:
        if mark := OPTITRACK_MARK.match(text):
            unit = dict(pairwise(_cells(text, mark[1]))).get("Length Units")
            if unit not in _METRES:
                raise InputError(f"its Length Units are {unit!r}, not {', '.join(_METRES)}")
            return mark[1], unit
    raise InputError("it has no row of Motive's settings")


def _header(lines: _Lines, separator: str) -> list[tuple[str, ...]]:
    """Return the cells above each column, from its type down to its axis."""
    rows: list[list[str]] = []
    for _, text in islice(lines, _MOST_HEADER_ROWS):
        cells = _cells(text, separator)
        if rows or _TYPES & {*cells}:
            rows.append(cells)
        if cells[:1] == ["Frame"] and len(rows) > 3:
            return list(zip_longest(*rows, fillvalue=""))
    raise InputError("it lacks Motive's rows of types, names and axes: export it with its header")


def _body(header: list[tuple[str, ...]], wanted: str | None) -> tuple[str, list[int]]:
    """Return the name of the only rigid body or the wanted one, and its columns of X, Y and Z."""
    starts: dict[str, int] = {}
    rigid = []
    for place, (kind, name, *_, quantity, _) in enumerate(header):
        if quantity == "Position" and [each[-1] for each in header[place : place + 3]] == [*"XYZ"]:
            starts.setdefault(name, place)
            rigid += [name] * (kind == "Rigid Body")
    names = rigid or list(starts)
    if (name := wanted or (names[0] if len(names) == 1 else "")) not in starts:
        raise InputError(
            f"it tracks {', '.join(map(repr, names[:20])) or 'nothing'}: name the radar's body "
            'with platform.nav_columns = "body=NAME"'
        )
    return name, [starts[name] + axis for axis in range(3)]
