"""The [landing] table."""

from typing import Annotated

from onboard.config.tables.base import Table, about


class Landing(Table, frozen=True, kw_only=True):
    """What makes ground fit to land on, and how it is measured."""

    max_slope_deg: Annotated[
        float, about("True ground that is steeper is a hazard", ge=1, le=45)
    ] = 15.0
    max_bump_m: Annotated[
        float, about("A true bump or pit of this size is a hazard", ge=0.05, le=10)
    ] = 0.5
    site_diameter_m: Annotated[
        float, about("The clear disc that the aircraft needs", ge=1, le=200)
    ] = 15.0
    max_sites: Annotated[int, about("How many sites are offered", ge=1, le=100)] = 10
    cell_m: Annotated[
        float, about("The ground grid's step; narrower things may be missed", ge=0.25, le=4)
    ] = 1.0
    min_coherence: Annotated[
        float, about("Where the channels agree less, the ground is unknown", ge=0.7, le=0.99)
    ] = 0.8
    level_tolerance_m: Annotated[
        float,
        about("How far the ground's mean level may be from the stated one", ge=0.05, le=100),
    ] = 5.0
    phase_offset_deg: Annotated[
        float, about("Calibration: the phase by which channel 1 leads", ge=-360, le=360)
    ] = 0.0
    delay_offset_s: Annotated[
        float, about("Calibration: how much later channel 1's envelope comes", ge=-1e-8, le=1e-8)
    ] = 0.0
