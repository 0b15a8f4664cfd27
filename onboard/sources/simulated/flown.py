"""What the simulated radars that fly share: the track, its length and the autopilot."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Generic

from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.coordinates.leg import Origin
from onboard.errors import InputError
from onboard.simulation.autopilot import Autopilot
from onboard.simulation.circuit import circuit
from onboard.simulation.cruise import RadarConfig, cruising_on
from onboard.simulation.flight import Flight
from onboard.simulation.logged import logged_track
from onboard.simulation.track import Track
from onboard.sources.simulated.computed import Computed

PulsesFrom = Callable[[int], NDArray]  # the pulse with this number, and some that follow it


class FlownRadar(Computed, Generic[RadarConfig]):
    """The flight of `[simulation]`. `seconds` overrides its length.

    `nav` is what the autopilot reports, or None on a straight track. It stands in for
    `platform.nav`, whose track is the one that is flown.

    Making one is cheap: the kernels load at the first `seek`.
    """

    def __init__(self, config: RadarConfig, seconds: float | None) -> None:
        self._track, origin, warnings = _chosen_track(config)
        if self._track and config.platform.nav:
            config = cruising_on(config, self._track)
        self._config, self._flight = config, Flight(config, self._track)
        seconds = self._length_s(seconds)
        super().__init__(config.feed, seconds)
        self.warnings += warnings
        has_nav = self._track or config.simulation.needs_nav
        self.nav = Autopilot(self._flight, seconds, origin) if has_nav else None

    def seek(self, pulse: int) -> None:
        super().seek(pulse)
        self._starting_at(pulse)  # so that the first read waits for neither kernels nor scene

    @abstractmethod
    def _straight_s(self) -> float:
        """The length of a straight flight, where the user gives none."""

    @abstractmethod
    def _load_echoes(self) -> PulsesFrom:
        """The only place that imports the kernels."""

    @cached_property
    def _pulses_from(self) -> PulsesFrom:
        return self._load_echoes()

    def _starting_at(self, number: int) -> NDArray:
        return self._pulses_from(number)

    def _length_s(self, seconds: float | None) -> float:
        track, stated_s = self._track, self._config.simulation.duration_s
        if seconds is None:
            seconds = stated_s or (track.end_s if track else self._straight_s())
        return min(seconds, track.end_s) if track and math.isfinite(seconds) else seconds


def _chosen_track(config: Config) -> tuple[Track | None, Origin | None, list[str]]:
    """The track unless it is straight, its place on the Earth, and warnings."""
    if config.platform.nav and config.simulation.survey_legs:
        raise InputError("platform.nav and simulation.survey_legs each give a track: keep one")
    if config.platform.nav:
        return logged_track(config)
    return circuit(config) if config.simulation.survey_legs else None, None, []
