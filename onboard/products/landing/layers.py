"""The survey's layers on the map."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.imaging.landing.ground import CLEAR, HAZARD, UNKNOWN, Ground
from onboard.products.map.grids import Grid
from onboard.products.map.index import Layer, Legend

HEIGHT_COLOURS = "#30486b", "#3f8f8a", "#b7c77a", "#f6eccb"
_LEAST_SPAN_M = 2.0

HAZARDS = Layer(
    name="hazard",
    title="Hazards",
    legend=Legend.classes(["Clear", "Hazard", "Unknown"], ["#2e9e6b", "#e03131", "#6c6f75"]),
    urgent=(HAZARD, UNKNOWN, CLEAR),
)
SITES = Layer(
    name="sites",
    title="Landing sites",
    legend=Legend.classes(["Site"], ["#4dd2ff"]),
    kind="geojson",
)


def height_layer(known: Layer | None, height_m: NDArray) -> Layer:
    """Its scale grows by doubling, since every change rewrites the tiles."""
    span_m = known.legend.values[-1] if known else _LEAST_SPAN_M
    farthest_m = float(np.nanmax(abs(height_m), initial=span_m))
    span_m *= 2 ** math.ceil(math.log2(farthest_m / span_m))
    legend = Legend.linear("m", -span_m, span_m, HEIGHT_COLOURS)
    return Layer(name="height", title="Height", legend=legend)


def north_up(ground: Ground, values: NDArray) -> Grid:
    """In half cells, so that no cell of a slanting leg falls between two."""
    cells = ground.cells
    step_m = cells.cell_m / 2
    east_m, north_m = (
        (np.arange(axis.min() // step_m - 2, axis.max() // step_m + 2) + 0.5) * step_m
        for axis in cells.places_m()
    )
    return Grid(cells.sample(values, east_m, north_m[:, None]), east_m, north_m, cells.leg.origin)
