"""The config of `mode = "radiometer"`, and the limits on a passive scan, which stereo shares."""

from dataclasses import replace as replace_fields
from typing import Annotated, Literal

import msgspec
from msgspec.structs import replace

from onboard.config.scan import PassiveScan, ScanSimulation
from onboard.config.schema import FILE, Table, about
from onboard.config.settings import BaseConfig
from onboard.config.source import Feed
from onboard.errors import InputError

MAX_SIDE = 1024
MAX_WIDTH_CELLS = 64
MAX_LAG_DWELLS = 1000
MAX_BANDS = 6
MAX_BACKLASH_SHARE = 0.25  # of a row


class Band(Table, frozen=True, kw_only=True):
    """One of several bands of frequency that are scanned together."""

    name: Annotated[str, about("Such as 8 mm", min_length=1, max_length=24)]
    beamwidth_deg: (
        Annotated[float, about("If not `scan.beamwidth_deg`", ge=1e-3, le=180)] | None
    ) = None
    noise_k: Annotated[float, about("If not `scan.noise_k`", ge=0, le=1e4)] | None = None
    beam_file: Annotated[str, FILE, about("A measured beam, as in `beam.file`")] | None = None


class RadiometerScan(PassiveScan, frozen=True, kw_only=True):
    """A radiometer's raster, and its receiver."""

    solver: Annotated[
        Literal["edges", "least-squares", "wiener", "auto"], about("How a frame is restored")
    ] = "edges"  # type: ignore[assignment]
    backlash_deg: Annotated[
        float, about("How far right of a forward row a backward one looks", ge=-90, le=90)
    ] = 0.0
    missing_value: (
        Annotated[float, about("The number that marks an unmeasured sample, as NaN does")] | None
    ) = None
    bands: Annotated[tuple[Band, ...], msgspec.Meta(max_length=MAX_BANDS)] = ()

    def __post_init__(self) -> None:
        if len(self.bands) == 1:
            raise ValueError("bands lists two or more: leave it out for a single band")
        if len({band.name for band in self.bands}) < len(self.bands):
            raise ValueError("bands need different names")
        if self.backlash_deg and not self.back_and_forth:
            raise ValueError("backlash_deg needs back_and_forth = true")
        if abs(self.backlash_cells) > MAX_BACKLASH_SHARE * self.columns:
            raise ValueError(f"backlash_deg may be up to {MAX_BACKLASH_SHARE:.0%} of a row")

    @property
    def backlash_cells(self) -> float:
        return self.backlash_deg / self.step_deg


class RadiometerSimulation(ScanSimulation, frozen=True, kw_only=True):
    """The simulated scan."""

    scene: Annotated[Literal["yard", "texture"], about("Even patches, or natural ground")] = "yard"


class MeasuredBeam(Table, frozen=True, kw_only=True):
    """A radiometer's beam, where it is not the Gaussian of `scan.beamwidth_deg`."""

    file: Annotated[str, FILE, about("A measured beam: gains, a scan step apart")] | None = None
    estimate: (
        Annotated[Literal["free", "symmetric", "blind"], about("Find the beam from each frame")]
        | None
    ) = None
    known_scene: (
        Annotated[str, FILE, about("The true temperatures, for a free or symmetric estimate")]
        | None
    ) = None

    def __post_init__(self) -> None:
        if (self.estimate in ("free", "symmetric")) != bool(self.known_scene):
            raise ValueError('known_scene and estimate = "free" or "symmetric" need each other')


class Camera(Table, frozen=True, kw_only=True):
    """A camera beside the radiometer."""

    picture: (
        Annotated[str, FILE, about("Of the scanned field; each segment gets a temperature")] | None
    ) = None


class RadiometerConfig(BaseConfig, frozen=True, kw_only=True, tag="radiometer"):
    """Temperatures from a passive scan."""

    scan: RadiometerScan
    beam: MeasuredBeam = MeasuredBeam()
    camera: Camera = Camera()
    simulation: RadiometerSimulation = RadiometerSimulation()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scan.bands and (self.beam.file or self.beam.known_scene):
            raise ValueError(
                "beam.file and beam.known_scene are of a single band: give each band its beam_file"
            )

    @property
    def band_scans(self) -> list[RadiometerScan]:
        """The scan as each band makes it. Without `bands` there is one."""
        return [
            replace(
                self.scan,
                beamwidth_deg=band.beamwidth_deg or self.scan.beamwidth_deg,
                noise_k=self.scan.noise_k if band.noise_k is None else band.noise_k,
            )
            for band in self.scan.bands
        ] or [self.scan]

    @property
    def feed(self) -> Feed:
        feed, count = self.scan.feed, len(self.scan.bands)
        if not count:
            return feed
        return replace_fields(
            feed, channels=count * feed.channels, keys=f"{feed.keys}, {count} bands"
        )


def refuse_oversize(scan: PassiveScan) -> None:
    """Raise InputError for a scan that is too large to deconvolve."""
    if max(scan.rows, scan.columns) > MAX_SIDE:
        raise InputError(f"scan.rows and scan.columns may each be up to {MAX_SIDE}")
    if scan.lag_s > MAX_LAG_DWELLS * scan.dwell_s:
        raise InputError(f"scan.lag_s may be up to {MAX_LAG_DWELLS} times scan.dwell_s")
    refuse_wider_beam(scan, MAX_WIDTH_CELLS, "a beam")


def refuse_wider_beam(scan: PassiveScan, most_cells: int, kind: str) -> None:
    if round(scan.beam_cells, 6) > most_cells:
        raise InputError(
            f"scan.beamwidth_deg is {scan.beam_cells:g} times scan.step_deg, and {kind} may span "
            f"{most_cells} steps"
        )
