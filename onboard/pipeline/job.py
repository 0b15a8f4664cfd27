"""The processes of a run, what each is handed at its start, and what the supervisor reads back."""

import math

import msgspec

from onboard.config.timing import Timing
from onboard.modes.mode import Mode
from onboard.modes.registry import AnyConfig, mode_of
from onboard.pipeline.itinerary import Itinerary, Phase
from onboard.pipeline.losses import Losses
from onboard.pipeline.reports import Measured
from onboard.pipeline.stages.telemetry import TelemetrySetup
from onboard.sources import open_feed
from onboard.sources.protocol import Source

CHAIN = ("ingest", "accumulate", "focus", "tile")
OBSERVER = "telemetry"
# Each starts with what those before it import. Ingest is late, since a simulator needs Numba.
LIGHTEST_FIRST = ("telemetry", "tile", "accumulate", "ingest", "focus")


class Job(msgspec.Struct, frozen=True):
    """What to image, and where to put it."""

    config: AnyConfig
    out: str
    recording: str | None = None  # None takes the config's source
    rate: float | None = None  # times real time; None is as fast as it goes
    seconds: float | None = None  # of flight; None is to the source's end
    exact: bool = False  # by backprojection, which follows curved legs
    from_s: float = 0.0  # of a recording: earlier pulses are skipped
    pulses: int | None = None  # how many of a recording are imaged, where that is known
    later: tuple[str, ...] = ()  # the files that continue the recording
    span: tuple[int, int | None] | None = None  # `from_s` and `seconds` in pulses, if measured

    @property
    def first_pulse(self) -> int:
        return self.span[0] if self.span else round(self.config.feed.timing.pulse_at(self.from_s))

    @property
    def stop_pulse(self) -> float:
        """The pulse after the last that is wanted, which may be infinite."""
        if self.seconds is None:
            return math.inf
        stop = self.span[1] if self.span else None
        return max(
            1, round(self.config.feed.timing.pulse_at(self.seconds)) if stop is None else stop
        )

    def timed_by(self, timing: Timing) -> "Job":
        """Return this job with `from_s` and `seconds` counted by the recording's own timing."""
        stop = None if self.seconds is None else round(timing.pulse_at(self.seconds))
        return msgspec.structs.replace(self, span=(round(timing.pulse_at(self.from_s)), stop))

    @property
    def mode(self) -> Mode:
        mode = mode_of(self.config)
        return mode.by_backprojection(self.pulses or math.inf) if self.exact else mode

    def open_source(self) -> Source:
        return open_feed(
            self.config, self.recording, lambda: self.mode.simulator(self.seconds), self.later
        )


class Setup(TelemetrySetup, frozen=True, kw_only=True):
    """What every stage is handed at its start."""

    job: Job
    batch: int  # the most pulses in one item from ingest
    gate: tuple[int, int] | None = None  # the only samples of each that it passes on


class Effort(msgspec.Struct, frozen=True):
    """The part of a block's quality that the governor and the totals need."""

    filters: int
    block_s: float | None = None  # flight time from one block to the next


class FocusHeader(msgspec.Struct, frozen=True):
    """What the supervisor reads of any mode's header from the focus step."""

    quality: Effort | None = None


class AccumulateState(msgspec.Struct, frozen=True):
    """What the supervisor reads of any mode's state in the accumulate step."""

    findings: Measured = Measured()


class TileHeader(msgspec.Struct, frozen=True):
    """What the supervisor reads of a header from the tile step, which it publishes whole."""

    topic: str = "tile"


class IngestState(msgspec.Struct, frozen=True):
    """Ingest's checkpoint. A restart goes on from it, and the summary is drawn from it."""

    next_pulse: int = 0
    flight_s: float = 0.0  # the time of that pulse
    total: int | None = None
    legs: int = 0
    itinerary: Itinerary = Itinerary()
    doubtful_s: list[tuple[float, float]] = []  # of faulty positions, or many lost pulses
    losses: Losses = Losses()
    phase: Phase = Phase()
    origin_s: float | None = None  # of a paced file: pulse 0, on the monotonic clock
    pace: float | None = None  # the rate at which a radio's pulses arrive, over the config's
    radio: bytes | None = None  # its checkpoint
    nav: bytes | None = None  # an encoded NavState
