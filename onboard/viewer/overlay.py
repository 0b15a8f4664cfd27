"""What the viewer lays over the map: the outlines of fields, and planned lines."""

import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import msgspec

from onboard.errors import InputError
from onboard.formats.missions import SUFFIXES, outline_path, read_mission
from onboard.formats.polygons import read_polygons
from onboard.products.folder import RunFolder

Line = list[list[float]]  # [vertex, (longitude, latitude)]


class Overlay(msgspec.Struct, frozen=True):
    """The answer of the route `plan`."""

    field: list[Line] = []  # every ring, holes too
    lines: list[Line] = []


def read_overlay(paths: Iterable[Path]) -> Overlay:
    """Read outlines and missions. A mission brings the outline that was saved beside it."""
    plan = Overlay()
    for path in paths:
        if path.suffix.lower() in SUFFIXES:
            plan.lines.append(read_mission(path).route[:, [1, 0]].tolist())
            with suppress(InputError):  # another program's mission has none
                plan.field.extend(_rings(outline_path(path)))
        else:
            plan.field.extend(_rings(path))
    return plan


def overlay_of(folder: RunFolder) -> Overlay:
    """The mission that a run's config names, which is empty if there is none or it has gone."""
    with suppress(OSError, ValueError, KeyError, TypeError, InputError):
        config = tomllib.loads(folder.config_path.read_text("utf-8"))
        if (mission := Path(config["simulation"]["mission"])).is_file():
            return read_overlay([mission])
    return Overlay()


def _rings(path: Path) -> list[Line]:
    return [ring.tolist() for rings in read_polygons(path) for ring in rings]
