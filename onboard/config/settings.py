"""A whole config: what every mode has, and what the radar modes add."""

from typing import ClassVar

from onboard.config.feed import Feed
from onboard.config.tables.base import Table
from onboard.config.tables.budget import Budget
from onboard.config.tables.image import Image
from onboard.config.tables.map import Map
from onboard.config.tables.platform import Platform
from onboard.config.tables.radar import Antenna, Radar
from onboard.config.tables.record import Record
from onboard.config.tables.recording import Recording
from onboard.config.tables.simulation import Simulation
from onboard.config.tables.source import SourceTable
from onboard.config.tables.steering import Control, Governor

MAX_ANGLE_DEG = 75.0  # off broadside; beyond it an aperture is several times the range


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
