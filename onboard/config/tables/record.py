"""The [record] table."""

from typing import Annotated

from onboard.config.tables.base import Table, about


class Record(Table, frozen=True, kw_only=True):
    """Keeps the raw pulses of `onboard run` in the run folder, to replay after the flight."""

    enabled: Annotated[bool, about("Record, as `--record` does")] = False
    buffer_mib: Annotated[
        int, about("Pulses that may wait for the disk before recording stops", ge=1, le=1 << 16)
    ] = 48
    keep_free_mib: Annotated[
        int, about("Recording stops when the disk has only this left for the image", ge=0)
    ] = 512
