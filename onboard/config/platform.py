"""The [platform] table."""

from typing import Annotated

from onboard.config.table import Table, about


class Platform(Table, frozen=True, kw_only=True):
    """How the aircraft flies."""

    speed_m_s: (
        Annotated[float, about("Speed over the ground; optional with nav", gt=0, le=1e4)] | None
    ) = None
    height_m: (
        Annotated[
            float,
            about("Above the imaged ground at the first pulse; 0 for a rail", ge=0, le=1e7),
        ]
        | None
    ) = None
    nav: Annotated[str, about("A CSV, a flight log or a MAVLink address")] | None = None

    def __post_init__(self) -> None:
        for key in ("speed_m_s", "height_m"):
            if self.nav is None and getattr(self, key) is None:
                raise ValueError(f"{key} is needed where there is no nav")
