"""Reads and writes missions: QGroundControl's `.plan`, and Mission Planner's `.waypoints`.

Both are lists of MAVLink commands. The autopilots differ in how they are told to hold the nose.
PX4 obeys a waypoint's own yaw, and rejects a mission that has CONDITION_YAW. ArduPilot ignores
that yaw, and obeys CONDITION_YAW until the next waypoint. A `.waypoints` is ArduPilot's.
"""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.formats.table import plain_number
from onboard.formats.text import decoded, read_bytes

MAX_BYTES, MAX_ITEMS = 8 << 20, 10_000
SUFFIXES = ".plan", ".waypoints"
AUTOPILOTS = {"ardupilot": 3, "px4": 12}  # MAV_AUTOPILOT; 0 is any

# MAV_CMD, and MAV_FRAME with its twins for integer coordinates.
_WAYPOINT, _RETURN, _LAND, _TAKE_OFF, _YAW, _SPEED = 16, 20, 21, 22, 115, 178
_GOES_TO = {_WAYPOINT, _LAND, 17, 18, 19, 31, 82, 85}
_UNFOLLOWED = {17: "loiters", 18: "loiters", 19: "loiters", 31: "loiters", 82: "splines"}
_UNFOLLOWED |= {177: "jumps", 195: "regions of interest", 201: "regions of interest"}
_ABOVE_SEA, _NO_PLACE, _ABOVE_HOME = (0, 5), 2, (3, 6)
_HEADER, _ITEM_CELLS = "QGC WPL 110", 12


@dataclass(frozen=True)
class Mission:
    """A flight that takes off from home and passes some waypoints."""

    home: tuple[float, float, float]  # latitude, longitude, and metres above sea level
    route: NDArray  # [waypoint, (latitude, longitude, metres above home)]
    yaw_deg: NDArray  # from true north, on the way to each waypoint; NaN is along the track
    speed_m_s: float | None = None
    returns: bool = True  # to home, at the end
    warnings: list[str] = field(default_factory=list)  # of what the file has and this lacks


class _Item(NamedTuple):
    command: int
    frame: int
    params: tuple[float, ...]  # four of the command's own, then latitude, longitude and height


def outline_path(mission: Path) -> Path:
    """Where `onboard plan` leaves the field's outline and the route, as GeoJSON."""
    return mission.with_name(f"{mission.name}.geojson")


def mission_text(mission: Mission, suffix: str, autopilot: str | None = None) -> str:
    """The contents of a file with one of the `SUFFIXES`. A `.plan` with a yaw needs `autopilot`."""
    if suffix == ".waypoints":
        home = _Item(_WAYPOINT, _ABOVE_SEA[0], (0, 0, 0, 0, *mission.home))
        rows = [
            [number, int(not number), item.frame, item.command]
            + [f"{0 if math.isnan(value) else value:.8f}" for value in item.params]
            + [1]
            for number, item in enumerate([home, *_items(mission, "ardupilot")])
        ]
        return "\n".join([_HEADER, *("\t".join(map(str, row)) for row in rows), ""])
    plan = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "onboard",
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
        "mission": {
            "version": 2,
            "firmwareType": AUTOPILOTS.get(autopilot or "", 0),
            "vehicleType": 2,  # a multirotor
            "globalPlanAltitudeMode": 1,  # above home
            "cruiseSpeed": mission.speed_m_s,
            "hoverSpeed": mission.speed_m_s,
            "plannedHomePosition": mission.home,
            "items": [_simple_item(*each) for each in enumerate(_items(mission, autopilot), 1)],
        },
    }
    return json.dumps(plan, indent=1, allow_nan=False) + "\n"


def _items(mission: Mission, autopilot: str | None) -> Iterator[_Item]:
    height_m = mission.route[0, 2]
    yield _Item(_TAKE_OFF, _ABOVE_HOME[0], (0, 0, 0, math.nan, *mission.home[:2], height_m))
    if mission.speed_m_s:  # over the ground, with the throttle left alone
        yield _Item(_SPEED, _NO_PLACE, (1, mission.speed_m_s, -1, 0, 0, 0, 0))
    for place, yaw_deg in zip(mission.route, mission.yaw_deg % 360, strict=True):
        if autopilot == "ardupilot" and not math.isnan(yaw_deg):
            yield _Item(_YAW, _NO_PLACE, (yaw_deg, 0, 0, 0, 0, 0, 0))  # by the shorter way
            yaw_deg = math.nan
        yield _Item(_WAYPOINT, _ABOVE_HOME[0], (0, 0, 0, yaw_deg, *place))
    if mission.returns:
        yield _Item(_RETURN, _NO_PLACE, (0,) * 7)


def _simple_item(number: int, item: _Item) -> dict[str, object]:
    height = {"Altitude": item.params[6], "AltitudeMode": 1, "AMSLAltAboveTerrain": None}
    return {
        "type": "SimpleItem",
        "doJumpId": number,
        "command": item.command,
        "frame": item.frame,
        "params": [None if math.isnan(value) else round(value, 8) for value in item.params],
        "autoContinue": True,
    } | ({} if item.frame == _NO_PLACE else height)


def read_mission(path: Path) -> Mission:
    """The mission in a file of either kind, whatever its name."""
    text = decoded(read_bytes(path, MAX_BYTES)).strip()
    try:
        if text.lstrip('"').upper().startswith("QGC WPL"):
            return _mission(*_rows(text), "ardupilot")
        if not text.startswith("{"):
            raise InputError(f"not a .plan, nor a .waypoints that starts with {_HEADER}")
        return _mission(*_plan(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _rows(text: str) -> tuple[tuple[float, ...], list[_Item]]:
    """Home, which is item 0 if there is one, and the other items."""
    home: tuple[float, ...] = (0, 0, 0)
    items: list[_Item] = []
    for line, row in enumerate(text.splitlines()[1:], 2):
        cells = re.sub(r'[;"]|,(?=[\s",]|$)', " ", row.partition("#")[0]).split()
        if len(cells) < _ITEM_CELLS:  # else a comma is a decimal mark
            cells = " ".join(cells).replace(",", " ").split()
        if not cells:
            continue
        try:
            # With a cell more or less, a height would be read for a longitude.
            if len(cells) != _ITEM_CELLS:
                raise ValueError
            number, _, frame, command, *params, _ = (float(plain_number(cell)) for cell in cells)
            item = _Item(int(command), int(frame), tuple(params))
        except (ValueError, OverflowError):
            raise InputError(f"line {line} is not the 12 numbers of a mission item") from None
        if number == 0 and not items and item.command == _WAYPOINT:
            home = item.params[4:]
        else:
            items.append(item)
    return home, items


def _plan(text: str) -> tuple[tuple[float, ...], list[_Item], str]:
    try:
        mission = json.loads(text)["mission"]
        items = []
        for listed in mission["items"]:
            if listed["type"] == "SimpleItem":
                parts = [listed]
            elif not (parts := listed.get("TransectStyleComplexItem", {}).get("Items")):
                kind = str(listed.get("complexItemType", listed["type"]))[:40]
                raise InputError(f"its {kind} pattern does not list its waypoints")
            for part in parts:
                values = [*part["params"], *part.get("coordinate", [])]  # as older ones are saved
                params = tuple(
                    math.nan if values[n] is None else float(values[n]) for n in range(7)
                )
                items.append(_Item(int(part["command"]), int(part["frame"]), params))
        lat_deg, lon_deg, alt_m = mission["plannedHomePosition"]
        is_ardupilot = mission.get("firmwareType") == AUTOPILOTS["ardupilot"]
        home = float(lat_deg), float(lon_deg), float(alt_m or 0)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"not a QGroundControl plan: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError, RecursionError) as e:
        raise InputError(f"not a QGroundControl plan: {e}") from None
    return home, items, "ardupilot" if is_ardupilot else "px4"


def _mission(home: tuple[float, ...], items: list[_Item], autopilot: str) -> Mission:
    if len(items) > MAX_ITEMS:
        raise InputError(f"over {MAX_ITEMS:,} items")
    rows: list[tuple[float, ...]] = []
    told_deg, speeds_m_s, returns = math.nan, [], False
    unfollowed = {_UNFOLLOWED[item.command] for item in items if item.command in _UNFOLLOWED}
    for item in items:
        first, second, _, fourth, lat_deg, lon_deg, _ = item.params
        if returns := item.command == _RETURN:
            break
        if item.command == _SPEED and first in (0, 1) and second > 0:
            speeds_m_s.append(second)
        elif item.command == _YAW and fourth:
            unfollowed.add("relative yaws")
        elif item.command == _YAW:
            told_deg = first
        elif item.command in _GOES_TO and (lat_deg or lon_deg):  # zeros mean where it is
            is_obeyed = autopilot == "px4" and item.command == _WAYPOINT
            up_m = rows[-1][2] if item.command in (_LAND, 85) and rows else _up_m(item, home)
            rows.append((lat_deg, lon_deg, up_m, fourth if is_obeyed else told_deg))
            told_deg = math.nan
    if not rows:
        raise InputError("has no waypoint")
    if len(set(speeds_m_s)) > 1:
        unfollowed.add("later changes of speed")
    lat_deg, lon_deg, alt_m = home if any(home[:2]) else (*rows[0][:2], 0.0)
    table = np.array(rows)
    if not (abs(np.vstack([table[:, :3], (lat_deg, lon_deg, alt_m)])) <= (90, 180, 1e5)).all():
        raise InputError("a place is not a latitude, a longitude and a height in metres")
    if np.isinf(table[:, 3]).any() or not all(0.01 <= each <= 1e4 for each in speeds_m_s):
        raise InputError("a yaw or a speed is out of range")
    warnings = [f"the mission's {name} are not followed" for name in sorted(unfollowed)]
    speed_m_s = speeds_m_s[0] if speeds_m_s else None
    return Mission(
        (lat_deg, lon_deg, alt_m), table[:, :3], table[:, 3], speed_m_s, returns, warnings
    )


def _up_m(item: _Item, home: tuple[float, ...]) -> float:
    if item.frame in _ABOVE_HOME:
        return item.params[6]
    if item.frame in _ABOVE_SEA and any(home[:2]):
        return item.params[6] - home[2]
    raise InputError(
        f"a waypoint has frame {item.frame}: heights must be above home, or above sea level"
    )
