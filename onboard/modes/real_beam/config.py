"""The config of `mode = "real-beam"`."""

import math
from typing import Annotated, Literal, Self

import msgspec
from msgspec.structs import replace

from onboard.config.image import Relief
from onboard.config.platform import Platform
from onboard.config.scan import RadarScanSimulation, Scan
from onboard.config.schema import FILE, about
from onboard.config.settings import BaseConfig
from onboard.config.source import Feed

_Elements = Annotated[int, msgspec.Meta(ge=1, le=32)]
_Metres = Annotated[float, msgspec.Meta(ge=-1e7, le=1e7)]
_Height = Annotated[float, msgspec.Meta(gt=0, le=500)]
_POSE_S = 0.02  # from one pose to the next within a frame


class RadarScan(Scan, frozen=True, kw_only=True):
    """A scanning radar's raster and range bins."""

    column_step: Annotated[
        int, about("One column in so many is scanned, from column 0", ge=1, le=4096)
    ] = 1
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
    array: Annotated[
        tuple[_Elements, _Elements], about("Receiving elements: rows and columns of them")
    ] = (1, 1)
    spacing_wavelengths: (
        Annotated[float, about("From one element of the array to the next", gt=0, le=1e4)] | None
    ) = None
    solver: Annotated[
        Literal["auto", "sparse", "least-squares", "fft"],
        about("`auto` is sparse in the range bins that are, and least squares in the rest"),
    ] = "auto"
    beam_file: (
        Annotated[str, about("A table of the measured beam: degrees, and one-way dB"), FILE] | None
    ) = None
    samples: Annotated[
        Literal["amplitude", "power"], about("What real samples are; complex ones are amplitudes")
    ] = "amplitude"
    azimuth_deg: Annotated[
        float, about("In flight, the field's middle right of the nose", ge=-180, le=180)
    ] = 0.0
    depression_deg: Annotated[
        float, about("In flight, the field's middle below the wings' plane", ge=-20, le=45)
    ] = 0.0
    back_and_forth: Annotated[
        bool, about("In flight, every second scanned row runs from right to left")
    ] = False

    def __post_init__(self) -> None:
        if self.channels > 1 and not self.spacing_wavelengths:
            raise ValueError(f"array = {list(self.array)} needs spacing_wavelengths")
        if self.solver == "fft" and max(self.row_step, self.column_step) > 1:
            raise ValueError('solver = "fft" needs every row and column: use "least-squares"')
        if self.samples == "power" and self.solver != "auto":
            raise ValueError('samples = "power" has one solver: leave out solver')

    @property
    def channels(self) -> int:
        return math.prod(self.array)

    @property
    def scanned_columns(self) -> int:
        return math.ceil(self.columns / self.column_step)

    @property
    def positions(self) -> int:
        return self.scanned_rows * self.scanned_columns


class Simulation(RadarScanSimulation, frozen=True, kw_only=True):
    """The simulated scan."""

    masts: Annotated[
        tuple[tuple[_Metres, _Metres, _Height], ...],
        about("In flight, each [east_m, north_m, height_m]", max_length=1000),
    ] = ()
    clutter: Annotated[bool, about("At rest, ground fills every range bin, which is slow")] = False


class RealBeamConfig(BaseConfig, frozen=True, kw_only=True, tag="real-beam"):
    """A volume, sharper than the beam that scanned it. With a platform, heights and obstacles."""

    scan: RadarScan
    platform: Platform | None = None
    relief: Relief = Relief()
    simulation: Simulation = Simulation()

    def __post_init__(self) -> None:
        if self.platform and not self.scan.dwell_s:
            raise ValueError("[platform] needs scan.dwell_s, which gives each sample its time")
        super().__post_init__()

    @property
    def feed(self) -> Feed:
        scan = self.scan
        bins = scan.range_bins or 0
        frame_s = scan.dwell_s * scan.positions if scan.dwell_s else 1.0
        return Feed(
            unit="frame",
            axes={"row": scan.scanned_rows, "column": scan.scanned_columns, "range bin": bins},
            rate_hz=1 / frame_s,
            keys=f"{scan.keys}, scan.column_step = {scan.column_step}, scan.range_bins, "
            f"scan.array = {list(scan.array)}",
            channels=scan.channels,
            placing="poses" if self.platform else None,
            moments=min(math.ceil(frame_s / _POSE_S) + 1, 129) if self.platform else 0,
        )

    def with_length(self, length: int) -> Self:
        return replace(self, scan=replace(self.scan, range_bins=length))
