"""The config of `mode = "real-beam"`."""

from typing import Annotated

from onboard.config.feed import Feed
from onboard.config.scan import Scan
from onboard.config.settings import BaseConfig
from onboard.config.table import about


class RadarScan(Scan, frozen=True, kw_only=True):
    """A scanning radar's raster and range bins."""

    dwell_s: (
        Annotated[float, about("Time at each beam position; else 1 s a frame", ge=1e-8, le=100)]
        | None
    ) = None
    first_range_m: Annotated[float, about("Range of the first bin", ge=0, le=1e7)]
    range_step_m: Annotated[float, about("From one range bin to the next", gt=0, le=1e5)]
    range_bins: (
        Annotated[int, about("Bins at each position; else the recorded array's", ge=1, le=1 << 16)]
        | None
    ) = None
    channels: Annotated[int, about("Receiving channels", ge=1, le=1024)] = 1


class RealBeamConfig(BaseConfig, frozen=True, kw_only=True, tag="real-beam"):
    """A volume, sharper than the beam that scanned it."""

    scan: RadarScan

    @property
    def feed(self) -> Feed:
        scan = self.scan
        bins = scan.range_bins or 0
        return Feed(
            unit="frame",
            axes={"row": scan.scanned_rows, "column": scan.columns, "range bin": bins},
            rate_hz=1 / (scan.dwell_s * scan.positions) if scan.dwell_s else 1.0,
            keys=f"{scan.keys}, scan.range_bins, scan.channels = {scan.channels}",
            channels=scan.channels,
        )
