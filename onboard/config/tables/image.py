"""The [image] table."""

from typing import Annotated, Literal

from onboard.config.tables.base import Table, about

Window = Literal["mild", "none", "hamming"]


class Image(Table, frozen=True, kw_only=True):
    """What is imaged."""

    near_m: Annotated[float, about("Nearest slant range, at closest approach", gt=0, le=1e7)]
    far_m: Annotated[float, about("Farthest slant range, at closest approach", gt=0, le=1e7)]
    window: Annotated[Window, about("The taper that trades resolution for sidelobes")] = "mild"
    autofocus: Annotated[bool, about("Find and correct the navigation's errors from the image")] = (
        False
    )

    def __post_init__(self) -> None:
        if self.near_m >= self.far_m:
            raise ValueError(f"near_m = {self.near_m:g} must be less than far_m = {self.far_m:g}")
