"""The [map] table."""

from typing import Annotated, Literal

from onboard.config.tables.base import FILE, Table, about


class Map(Table, frozen=True, kw_only=True):
    """How the image is laid on the ground."""

    pixel_m: (
        Annotated[
            float,
            about(
                "The largest that the finest pixels may be; larger ones average more looks",
                ge=1e-3,
                le=1e3,
            ),
        ]
        | Literal["auto"]
    ) = "auto"
    range_exponent: Annotated[
        float,
        about(
            "A point's recorded power falls as range to this power; 0 in simulations", ge=0, le=8
        ),
    ] = 4.0
    despeckle: Annotated[bool, about("Smooth speckle, and keep edges and points")] = False
    terrain: (
        Annotated[str, about("A GeoTIFF of heights above sea level, in metres", min_length=1), FILE]
        | None
    ) = None
