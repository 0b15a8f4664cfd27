"""The [terrain] and [link_budget] tables."""

from typing import Annotated, Literal

import msgspec

from onboard.config.tables.base import FILE, Table, about

MAX_SHAPES = 1000
_PLACES = {"ge": -1e6, "le": 1e6}
_SIZES = {"ge": 0.01, "le": 1e5}

Soil = Literal["ploughed", "sand", "concrete", "asphalt", "wet-asphalt"]
Metres = Annotated[float, msgspec.Meta(ge=-1e6, le=1e6)]


class Shape(Table, frozen=True, kw_only=True):
    """One thing on the simulated ground. Heights add up, and a later surface covers an earlier."""

    kind: Annotated[
        Literal["hill", "box", "disc", "ramp"],
        about("A smooth mound, a block or cylinder with upright sides, or an endless bank"),
    ]
    east_m: Annotated[float, about("Its middle, from under the first pulse", **_PLACES)]
    north_m: Annotated[float, about("Its middle, along the track", **_PLACES)]
    width_m: Annotated[float, about("At its foot, from west to east", **_SIZES)]
    length_m: Annotated[float, about("From south to north; else its width", **_SIZES)] | None = None
    height_m: Annotated[float, about("Negative for a pit", ge=-1000, le=1000)] = 0.0
    heading_deg: Annotated[float, about("Turns it clockwise", ge=-360, le=360)] = 0.0
    surface: Annotated[Soil | Literal["water"], about("Else what lies there already")] | None = None
    contrast_db: Annotated[float, about("Brighter than its surface", ge=-60, le=60)] = 0.0


class Terrain(Table, frozen=True, kw_only=True):
    """The ground that the simulator flies past, and whose surface `onboard check` plans for."""

    surface: Annotated[Soil, about("What covers it")] = "ploughed"
    slope_deg: Annotated[float, about("Tilts it about the site's middle", ge=0, le=45)] = 0.0
    uphill_deg: Annotated[
        float, about("Where that slope rises, clockwise from north", ge=-360, le=360)
    ] = 90.0
    file: Annotated[str, about("A GeoTIFF of heights in metres"), FILE] | None = None
    file_offset_m: Annotated[
        tuple[Metres, Metres], about("From the file's middle to the site's: east, north")
    ] = (0.0, 0.0)
    shapes: Annotated[tuple[Shape, ...], msgspec.Meta(max_length=MAX_SHAPES)] = ()


class LinkBudget(Table, frozen=True, kw_only=True):
    """The radar equation's terms, for `onboard check` and the simulator's noise."""

    power_w: (
        Annotated[
            float, about("During a pulse; else mid-swath is 20 dB over the noise", gt=0, le=1e7)
        ]
        | None
    ) = None
    gain_db: Annotated[float, about("Of each antenna, at its beam's centre", ge=-20, le=70)] = 25.0
    noise_figure_db: Annotated[float, about("Of each receiver", ge=0, le=60)] = 6.0
    loss_db: Annotated[float, about("Feeds, rain and dust, out and back", ge=0, le=100)] = 4.0
    polarisation: Annotated[Literal["vv", "hh", "hv"], about("Sent and received")] = "vv"
