"""The [simulation] table of the scanning modes that stand still."""

from typing import Annotated

from onboard.config.table import Table, about


class ScanSimulation(Table, frozen=True, kw_only=True):
    """The simulated scan."""

    duration_s: (
        Annotated[float, about("Length of the scan; else three frames", gt=0, le=1e7)] | None
    ) = None
    seed: Annotated[int, about("Picks the scene and noise", ge=0, le=(1 << 32) - 1)] = 0


class RadarScanSimulation(ScanSimulation, frozen=True, kw_only=True):
    """The simulated scan."""

    noise_db: Annotated[
        float, about("Noise in a sample, against a reflector of amplitude 1", ge=-300, le=60)
    ] = -30.0
