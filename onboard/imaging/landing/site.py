"""A place to land."""

import msgspec


class Site(msgspec.Struct, frozen=True, kw_only=True):
    leg: int
    east_m: float
    north_m: float
    height_m: float
    radius_m: float
    margin_m: float  # from its rim to the nearest ground that is not clear
    slope_deg: float  # of the plane that fits it best
    roughness_m: float  # RMS about that plane, noise included
    confidence: float  # the least headroom of its cells, from 0 to 1; not a probability
