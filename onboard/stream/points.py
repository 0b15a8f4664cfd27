"""Points in space, as they travel from a mode's focus step to its tile step."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.geometry.geodesy import Origin
from onboard.stream.step import Context, Item

# The columns of float64 `points[point, column]`. ERROR is the standard deviation of UP.
# AT_LEAST is 1 on every point of a thing whose top may lie above all that was seen, and else 0.
# SHARED is the part of ERROR that a point shares with those about it, and with later looks.
COLUMNS = (
    "east_m",
    "north_m",
    "up_m",
    "amplitude",
    "range_m",
    "height_error_m",
    "at_least",
    "shared_m",
)
EAST, NORTH, UP, AMPLITUDE, RANGE, ERROR, AT_LEAST, SHARED = range(len(COLUMNS))
POINT_BYTES = 8 * len(COLUMNS)
TILER_BYTES = 48 << 20  # what the tile step needs to merge and draw a cloud


class Cloud(msgspec.Struct, frozen=True, kw_only=True):
    """The header of `samples[point, column]`: points that were measured at about one time."""

    number: int  # rises from one cloud to the next, and may skip
    time_s: float  # on the pulses' clock
    position_m: tuple[float, float, float]  # of the antenna
    origin: Origin | None = None
    offsets: dict[str, float] = {}  # of the nav or the instrument, found and taken out, by name


def as_points(
    place_m: NDArray,
    amplitude: NDArray,
    range_m: NDArray,
    error_m: NDArray,
    at_least: NDArray | bool = False,
    shared_m: NDArray | float = 0.0,
) -> NDArray:
    """Rows of COLUMNS, from `place_m[point, (east, north, up)]` and a value for each point.

    A point with any value that is not finite is left out.
    """
    values = np.broadcast_arrays(amplitude, range_m, error_m, at_least, shared_m)
    points = np.column_stack([place_m, *values]).astype(np.float64)
    return points[np.isfinite(points).all(axis=1)]


def open_topped(place_m: NDArray, at_top: NDArray, reach_m: float) -> NDArray:
    """Flag the points that lie under one of those `at_top`, above which nothing could be seen.

    All within half of `reach_m` on the map do, and none beyond it, east or north.
    """
    index = np.floor(place_m[:, :2] / (reach_m / 2)) @ [1, 1j]
    around = np.add.outer([-1, 0, 1], [-1j, 0, 1j]).ravel()
    return np.isin(index, np.unique(index[at_top])[:, None] + around)


def cloud_item(context: Context, cloud: Cloud, points: NDArray) -> Item[Cloud] | None:
    """Return the points as a step's result, or None if there are none."""
    if not len(points):
        return None
    samples = context.allocate(points.shape, points.dtype)
    samples[...] = points
    return Item(cloud, samples)
