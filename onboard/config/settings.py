"""A whole config, and its smaller tables."""

from typing import Annotated, ClassVar, Literal

from onboard.config.feed import Feed
from onboard.config.map import Map
from onboard.config.platform import Platform
from onboard.config.radar import Antenna, Radar
from onboard.config.record import Record
from onboard.config.recording import Recording
from onboard.config.simulation import Simulation
from onboard.config.source import SourceTable
from onboard.config.steering import Control, Governor
from onboard.config.table import Table, about

MAX_FILTERS = 1024
MAX_ANGLE_DEG = 75.0  # off broadside; beyond it an aperture is several times the range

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


class BaseConfig(Table, frozen=True, kw_only=True, tag_field="mode"):
    """The tables of every mode. A subclass's tag is its `mode`."""

    # The keys and whole tables that the mode has, and does nothing with.
    UNHEEDED: ClassVar[tuple[str, ...]] = (
        "budget.filters",
        "budget.focus_loss_db",
        "budget.block_s",
        "budget.beam_fraction",
        "budget.swath_fraction",
        "budget.pause_autofocus",
        "governor",
    )

    source: SourceTable = SourceTable()
    recording: Recording = Recording()
    record: Record = Record()
    budget: Budget = Budget()
    governor: Governor = Governor()
    control: Control = Control()

    def __post_init__(self) -> None:
        self.source.check_feed(self.feed)

    def __dir__(self) -> list[str]:
        return ["mode", *super().__dir__()]

    @property
    def mode(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def feed(self) -> Feed:
        """What the source yields."""
        raise NotImplementedError

    @property
    def flight(self) -> Platform | None:
        """[platform], in the modes that have it."""
        return getattr(self, "platform", None)


class Config(BaseConfig, frozen=True, kw_only=True, tag="stripmap"):
    """A side-looking radar's strip. The other radar modes add to it."""

    UNHEEDED: ClassVar[tuple[str, ...]] = ()

    radar: Radar
    antenna: Antenna = Antenna()
    platform: Platform
    image: Image
    map: Map = Map()
    simulation: Simulation = Simulation()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.source.check_against(self.radar)
        if not self.beam_deg:
            raise ValueError("radar.processed_beam_deg or antenna.beamwidth_deg is needed")
        if abs(self.radar.stated_squint_deg) + self.beam_deg / 2 > MAX_ANGLE_DEG:
            raise ValueError(
                "radar.squint_deg and radar.processed_beam_deg put the beam's edge more than "
                f"{MAX_ANGLE_DEG:g}° off broadside"
            )
        if self.image.near_m < (self.platform.height_m or 0) and not self.platform.nav:
            raise ValueError(
                f"image.near_m = {self.image.near_m:g} is less than platform.height_m = "
                f"{self.platform.height_m:g}: no ground is that near"
            )

    @property
    def feed(self) -> Feed:
        samples = self.radar.samples_per_pulse
        return Feed(
            unit="pulse",
            axes={"sample": samples},
            rate_hz=self.radar.prf_hz,
            keys=f"radar.samples_per_pulse = {samples}",
            placing="legs",
        )

    @property
    def follows_nav(self) -> bool:
        """Whether pulses may lie beside their leg."""
        simulated = self.source.kind == "simulator" and self.simulation.needs_nav
        return simulated or self.platform.nav is not None

    @property
    def range_shift_k(self) -> float:
        """Cycles a metre by which the range spectrum must be free to move, whatever it costs."""
        return 0.0

    @property
    def beam_deg(self) -> float:
        """The full along-track angle that is focused."""
        return self.radar.processed_beam_deg or self.antenna.beamwidth_deg or 0.0
