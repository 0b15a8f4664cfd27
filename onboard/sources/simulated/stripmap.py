"""Pulses from a simulated flight."""

import math
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from onboard.config.leg import Origin
from onboard.config.settings import Config
from onboard.errors import InputError
from onboard.nav.fixes import NavFeed
from onboard.simulation.autopilot import Autopilot
from onboard.simulation.circuit import circuit
from onboard.simulation.cruise import cruising_on
from onboard.simulation.flight import Flight, Poses
from onboard.simulation.ground import Countryside
from onboard.simulation.lighting import Lighting, LitStrips, LitTiles
from onboard.simulation.logged import logged_track
from onboard.simulation.points import Aeroplanes, listed_points
from onboard.simulation.scene import Patches, natural_duration_s
from onboard.simulation.track import Track
from onboard.sources.simulated.computed import ComputedPulses

if TYPE_CHECKING:
    from onboard.simulation.echoes import Echoes


class StripmapSimulator(ComputedPulses):
    """The scene of `[simulation]`, as fast as it is read. `seconds` overrides its length.

    `nav` is what the autopilot reports, or None on a straight track. It stands in for
    `platform.nav`, whose track is the one that is flown.

    Making one is cheap: the kernels load at the first `seek`.
    """

    def __init__(self, config: Config, seconds: float | None = None) -> None:
        track, origin, self.warnings = _chosen_track(config)
        if track and config.platform.nav:
            config = cruising_on(config, track)
        seconds = _length_s(config, track, seconds)
        super().__init__(seconds, config.radar.prf_hz)
        self._config = config
        self._flight = Flight(config, track)
        self.nav: NavFeed | None = None
        if track or config.simulation.needs_nav:
            self.nav = Autopilot(self._flight, seconds, origin)
        self._points = listed_points(config)
        self._lighting: Lighting | None = None
        if scene := self._chosen_scene():
            self._lighting = LitTiles(config, scene) if track else LitStrips(config, scene)
        self._echoes: Echoes | None = None

    def close(self) -> None:
        self._echoes = None

    def _chosen_scene(self) -> Aeroplanes | Countryside | None:
        if self._config.simulation.scene == "empty":
            return None
        if self._config.simulation.scene == "aeroplane":
            return Aeroplanes(self._config)
        ground = Countryside(self._config)
        if ground.cells_per_scatterer > 2:
            self.warnings.append(
                f"the simulated ground has one scatterer to {ground.cells_per_scatterer:.0f} "
                "resolution cells and will look grainy: narrow the swath or lower radar.prf_hz"
            )
        return ground

    def _starting_at(self, pulse: int) -> NDArray:
        if self._echoes is None:
            from onboard.simulation.echoes import Echoes

            self._echoes = Echoes(self._config, self._flight, self._lit)
        return self._echoes.starting_at(pulse)

    def _lit(self, poses: Poses) -> list[Patches]:
        return [self._points, *(self._lighting(poses) if self._lighting else [])]


def _chosen_track(config: Config) -> tuple[Track | None, Origin | None, list[str]]:
    """The track unless it is straight, its place on the Earth, and warnings."""
    if config.platform.nav and config.simulation.survey_legs:
        raise InputError("platform.nav and simulation.survey_legs each give a track: keep one")
    if config.platform.nav:
        return logged_track(config)
    return circuit(config) if config.simulation.survey_legs else None, None, []


def _length_s(config: Config, track: Track | None, seconds: float | None) -> float:
    if seconds is None:
        natural_s = track.end_s if track else natural_duration_s(config)
        seconds = config.simulation.duration_s or natural_s
    return min(seconds, track.end_s) if track and math.isfinite(seconds) else seconds
