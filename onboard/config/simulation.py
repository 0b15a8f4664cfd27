"""The [simulation] table."""

from typing import Annotated, Literal

import msgspec

from onboard.config.table import Table, about

MAX_POINTS = 10_000

Point = Annotated[
    tuple[Annotated[float, msgspec.Meta(ge=-1e9, le=1e9)], ...],
    msgspec.Meta(min_length=2, max_length=3),
]


class Simulation(Table, frozen=True, kw_only=True):
    """The scene that the simulator flies past."""

    scene: Annotated[
        Literal["aeroplane", "countryside", "empty"],
        about("An outline among scattered points, speckled ground, or nothing but `points`"),
    ] = "aeroplane"
    points: Annotated[
        tuple[Point, ...],
        about(
            "Added to the scene, each [azimuth_m, range_m] or [azimuth_m, range_m, amplitude]",
            max_length=MAX_POINTS,
        ),
    ] = ()
    duration_s: (
        Annotated[float, about("Length of the flight; else a few apertures", gt=0, le=1e7)] | None
    ) = None
    noise_db: Annotated[
        float, about("Noise in the focused image, against a point of amplitude 1", ge=-300, le=60)
    ] = -50.0
    seed: Annotated[int, about("Picks the scene and the noise", ge=0, le=(1 << 32) - 1)] = 0
