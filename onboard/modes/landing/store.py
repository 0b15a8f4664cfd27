"""A survey in the run folder: its sections of ground, its sites and its layers on the map.

Each section is one frame, numbered in the order that they came. The sites are a GeoJSON file with a
disc for each, best first.
"""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.formats.revisions import Revisions
from onboard.geometry.geodesy import Origin, to_geographic
from onboard.modes.landing.ground import CLEAR, HAZARD, UNKNOWN, Cells, Ground, Reason, Section
from onboard.modes.landing.sites import Site
from onboard.products.folder import RunFolder
from onboard.products.frames import read_frame, store_frame
from onboard.products.map.frame import Frame
from onboard.products.map.index import Layer, Legend
from onboard.products.map.mosaic import Grid
from onboard.stream.step import Context, Item

_CORNERS = 32

HEIGHT_COLOURS = "#30486b", "#3f8f8a", "#b7c77a", "#f6eccb"
_LEAST_SPAN_M = 2.0

HAZARDS = Layer(
    name="hazard",
    title="Hazards",
    legend=Legend.classes(["Clear", "Hazard", "Unknown"], ["#2e9e6b", "#e03131", "#6c6f75"]),
    urgent=(HAZARD, UNKNOWN, CLEAR),
)
# Hazards are warm, and unknown ground is cool or grey.
_REASONS = {
    Reason.NONE: ("Clear", "#2e9e6b"),
    Reason.SLOPE: ("Slope", "#f08c00"),
    Reason.BUMP: ("Bump or pit", "#e03131"),
    Reason.OTHER_LEG: ("Hazard seen from another leg", "#a61e4d"),
    Reason.MARGINAL: ("Too near a limit to be sure", "#e9d66b"),
    Reason.SHADOW: ("Shadow", "#25262b"),
    Reason.SMOOTH: ("Water or smooth ground", "#1c7ed6"),
    Reason.DARK: ("Shadow or water", "#364f7a"),
    Reason.TALL: ("A tall thing or a step", "#be4bdb"),
    Reason.WEAK: ("Weak echo", "#8aa1b1"),
    Reason.AMBIGUITY: ("Phase ambiguity", "#7950f2"),
    Reason.NAVIGATION: ("Lost pulses, navigation or a leg's end", "#8d6e4f"),
    Reason.BEAM: ("Beam pointing", "#c2a383"),
    Reason.DISAGREEMENT: ("Legs disagree", "#f7a8c4"),
    Reason.UNSEEN: ("Outside the swath", "#6c6f75"),
    Reason.UNRECORDED: ("Reason not recorded", "#adb0b5"),
    Reason.SPOT: ("Dark spot: a pit, a pool or a thin thing", "#0b7285"),
    Reason.LAYOVER: ("Layover of a tall thing", "#dda9ee"),
    Reason.RIM: ("Beside refused ground", "#9db8a4"),
}
REASONS = Layer(
    name="reason",
    title="Why refused",
    legend=Legend.classes(*zip(*(_REASONS[reason] for reason in Reason), strict=True)),
    urgent=(*range(1, len(Reason)), Reason.NONE.value),
)
SITES = Layer(
    name="sites",
    title="Landing sites",
    legend=Legend.classes(["Site"], ["#4dd2ff"]),
    kind="geojson",
)


def store_section(folder: RunFolder, number: int, item: Item[Section], context: Context) -> bool:
    cells = np.frombuffer(msgspec.json.encode(item.header.cells), np.uint8)
    ground = Ground(item.header.cells, item.samples)
    arrays = {
        "cells": cells,
        "layers": ground.layers[:4],
        "reason": ground.reason.astype(np.uint8),
        "brightness_db": ground.brightness_db,
        "level_sums": item.header.level_sums,
    }
    return store_frame(folder, number, arrays, context)


def read_ground(folder: RunFolder, numbers: Iterable[int], cells: Cells) -> Ground:
    """Read these cells from these sections of their leg. A damaged section is unknown ground."""
    ground = Ground.unknown(cells)
    for _, section in read_sections(folder, numbers):
        ground.paste(section)
    return ground


def read_sections(folder: RunFolder, numbers: Iterable[int]) -> Iterator[tuple[int, Ground]]:
    """Each of these sections that is not damaged, with its number."""
    for number in numbers:
        if {"cells", "layers"} <= (arrays := read_frame(folder, number)).keys():
            ground = Ground.unknown(_cells(arrays))
            ground.layers[:4] = arrays["layers"]
            # Release 1.0 stored neither of these.
            ground.reason[:] = arrays.get("reason", (ground.hazard != CLEAR) * Reason.UNRECORDED)
            ground.brightness_db[:] = arrays.get("brightness_db", np.nan)
            yield number, ground


def _cells(arrays: dict[str, NDArray]) -> Cells:
    return msgspec.json.decode(arrays["cells"].tobytes(), type=Cells)


def described(sites: Sequence[Site], origin: Origin | None) -> list[dict[str, Any]]:
    """Each site's fields, with its rank and, if the run has one, its place on the Earth."""
    found = []
    for rank, site in enumerate(sites, 1):
        fields = {"rank": rank, **msgspec.structs.asdict(site)}
        if origin:
            lat_deg, lon_deg = map(float, to_geographic(origin, site.east_m, site.north_m))
            alt_m = round(origin.alt_m + site.height_m, 2)
            fields |= {"lat_deg": round(lat_deg, 8), "lon_deg": round(lon_deg, 8), "alt_m": alt_m}
        found.append(fields)
    return found


def geojson(sites: Sequence[Site], origin: Origin | None, frame: Frame) -> bytes:
    """The sites as a GeoJSON file of discs, in the coordinates of the map's `frame`."""
    circle = np.exp(2j * np.pi * (np.arange(_CORNERS + 1) % _CORNERS) / _CORNERS)
    features = []
    for site, fields in zip(sites, described(sites, origin), strict=True):
        rim_m = site.east_m + 1j * site.north_m + site.radius_m * circle
        ring = np.transpose(frame.coordinates(rim_m.real, rim_m.imag)).round(8).tolist()
        label = f"Site {fields['rank']}: margin {site.margin_m:.1f} m, slope {site.slope_deg:.1f}°"
        label += "" if site.calibrated else ", not calibrated"
        geometry = {"type": "Polygon", "coordinates": [ring]}
        properties = fields | {"label": label}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return json.dumps({"type": "FeatureCollection", "features": features}).encode() + b"\n"


def stored_geojson(folder: RunFolder) -> bytes:
    try:
        return Revisions(folder.tiles_path).read("sites.geojson")
    except FileNotFoundError:
        raise InputError(f"{folder.path}: no ground has been searched for sites") from None


def stored_sites(folder: RunFolder) -> list[Site]:
    """The sites on offer, best first. The list is empty if the file is missing or damaged."""
    try:
        features = json.loads(stored_geojson(folder))["features"]
        return [msgspec.convert(feature["properties"], Site) for feature in features]
    except (InputError, ValueError, LookupError, TypeError):
        return []


def height_layer(known: Layer | None, height_m: NDArray) -> Layer:
    """The map's layer of heights. Its scale grows by doubling, as a change rewrites the tiles."""
    span_m = known.legend.values[-1] if known else _LEAST_SPAN_M
    farthest_m = float(np.nanmax(abs(height_m), initial=span_m))
    span_m *= 2 ** math.ceil(math.log2(farthest_m / span_m))
    legend = Legend.linear("m", -span_m, span_m, HEIGHT_COLOURS)
    return Layer(name="height", title="Height", legend=legend)


def brightness_layer(known: Layer | None, brightness_db: NDArray) -> Layer:
    """The map's layer of brightness. The first ground that is heard settles its scale."""
    if known:
        return known
    heard_db = brightness_db[np.isfinite(brightness_db)]
    usual_db = round(float(np.percentile(heard_db, 75))) if heard_db.size else 0
    legend = Legend.linear("dB", usual_db - 50, usual_db + 50, ("#000000", "#ffffff"))
    legend = msgspec.structs.replace(legend, shown=(usual_db - 20.0, usual_db + 10.0))
    return Layer(name="brightness", title="Brightness", legend=legend)


def north_up(ground: Ground, values: NDArray) -> Grid:
    """Resample values to a north-up grid of half cells, which misses no cell of a slanting leg."""
    cells = ground.cells
    step_m = cells.cell_m / 2
    east_m, north_m = (
        (np.arange(axis.min() // step_m - 2, axis.max() // step_m + 2) + 0.5) * step_m
        for axis in cells.places_m()
    )
    return Grid(cells.sample(values, east_m, north_m[:, None]), east_m, north_m, cells.leg.origin)
