"""What ingest asks of navigation: where the antenna was at each pulse or frame."""

from collections import Counter
from typing import NamedTuple, Protocol

import msgspec

from onboard.geometry.leg import Stretch
from onboard.geometry.pointing import Poses
from onboard.nav.fixes import PilotedFeed, PulseClock
from onboard.nav.leg_cutter import CutterState
from onboard.nav.sorties import Sortie
from onboard.nav.track import TrackState


class Places(NamedTuple):
    """Where some consecutive pulses or frames were. A form that the mode does not use is None."""

    stretches: list[Stretch] | None = None  # pulses on no leg are in none of them
    poses: Poses | None = None


class NavState(msgspec.Struct, frozen=True):
    """What a placer needs to go on after ingest is restarted."""

    track: TrackState
    legs: CutterState = CutterState()


class Placer(Protocol):
    """All that ingest knows of navigation. Pulses and frames are counted from 0."""

    live: bool  # the fixes arrive during the run, so pulses may have to wait for them
    pilot: PilotedFeed | None  # the autopilot, where there is one
    counters: Counter[str]  # the placer adds to these two, and whoever reports them clears them
    warnings: list[str]
    conditions: dict[str, str]  # a sentence for each thing that is wrong now, by a stable name
    sorties: list[Sortie]  # known so far. Whoever knows some already sets them before `listen`

    def listen(self, clock: PulseClock | None, final: bool = False) -> None:
        """Take in the fixes that have come. After the `final` ones, nothing waits for more."""

    def is_ready(self, stop: int, newest: int) -> bool:
        """Say whether to place the pulses before `stop`, when those before `newest` have come.

        It is true once the track reaches far enough past them, or they have waited too long.
        """

    def places(self, first: int, count: int) -> Places:
        """Place `count` pulses. Calls must go forward, since the track behind is forgotten."""

    def has_axes(self) -> bool:
        """Say whether the run's axes are chosen. From then on a restart must find them saved."""

    def end_leg(self, stop: int) -> Places | None:
        """End a live leg whose pulses have ceased at `stop`. Returns None if no leg is open."""

    def state(self) -> NavState | None:
        """Return the checkpoint, or None if there is nothing to remember."""

    def close(self) -> None: ...
