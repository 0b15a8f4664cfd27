"""The [relief] table."""

from typing import Annotated

from onboard.config.tables.base import Table, about


class Relief(Table, frozen=True, kw_only=True):
    """How measured points become grids and obstacles."""

    cell_m: Annotated[float, about("The step of the ground grids", ge=0.1, le=1000)] = 5.0
    obstacle_m: Annotated[
        float, about("What rises higher above the ground's mean level is an obstacle", gt=0, le=1e4)
    ] = 10.0
