"""The [budget] table."""

from typing import Annotated, Literal

from onboard.config.tables.base import Table, about

MAX_FILTERS = 1024


class Budget(Table, frozen=True, kw_only=True):
    """What the pipeline may spend."""

    filters: (
        Annotated[int, about("Matched filters across the swath", ge=1, le=MAX_FILTERS)]
        | Literal["auto"]
    ) = "auto"
    focus_loss_db: Annotated[
        float, about('The worst focus loss that `filters = "auto"` accepts', ge=0.01, le=10)
    ] = 0.1
    block_s: (
        Annotated[float, about("Flight time from one block to the next", ge=0.01, le=3600)]
        | Literal["auto"]
    ) = "auto"
    beam_fraction: Annotated[
        float, about("Of the processed beam, the part focused", ge=0.1, le=1)
    ] = 1.0
    swath_fraction: Annotated[
        float, about("Of the swath, the near part that is focused; the rest is black", ge=0.1, le=1)
    ] = 1.0
    pause_autofocus: Annotated[bool, about("Look for no new errors of the navigation")] = False
    memory_mib: Annotated[
        int, about("All processes together, as proportional set size", ge=1, le=1 << 20)
    ] = 512
