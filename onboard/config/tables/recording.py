"""The [recording] table."""

import re
from typing import Annotated, Literal

from onboard.config.tables.base import Table, about

# SigMF's names for sample formats. Without an ending they are little-endian.
SAMPLE_FORMAT = re.compile(r"([cr])(f32|f64|[iu]32|[iu]16|[iu]8)(_le|_be)?", re.IGNORECASE)


class Recording(Table, frozen=True, kw_only=True):
    """How to read a recording, where the file itself does not say."""

    format: Annotated[str, about("Sample format of bare I/Q, such as ci16_le or cu8")] | None = None
    variable: Annotated[str, about("The array to read from a .mat or .npz file")] | None = None
    channel: Annotated[int, about("The channel with the echoes, from 0", ge=0)] | None = None
    sync_channel: (
        Annotated[int, about("The channel whose square wave marks the sweeps", ge=0)] | None
    ) = None
    sync_edge: Annotated[Literal["rising", "falling"], about("The edge that starts a sweep")] = (
        "rising"
    )
    skip_samples: Annotated[int, about("Samples before the first pulse", ge=0)] = 0

    def __post_init__(self) -> None:
        if self.format is not None and not SAMPLE_FORMAT.fullmatch(self.format):
            raise ValueError(
                f"format = {self.format!r} should be c (complex) or r (real), then one of f32, "
                "f64, i32, i16, i8, u32, u16 and u8, then _le or _be: for example ci16_le"
            )
        if self.channel is not None and self.channel == self.sync_channel:
            raise ValueError("channel and sync_channel must differ")
