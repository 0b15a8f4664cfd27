"""Two channels of pulses from a simulated pass beside terrain."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.landing import LandingConfig
from onboard.errors import InputError
from onboard.simulation import cruise
from onboard.simulation.autopilot import Autopilot
from onboard.simulation.flight import Flight
from onboard.simulation.terrain.relief import Relief
from onboard.simulation.terrain.scatterers import Scatterers
from onboard.sources.protocol import Batch

if TYPE_CHECKING:
    from onboard.simulation.echoes import Echoes


class TerrainSource:
    """The ground of `[terrain]`, as fast as it is read. `relief` is the truth.

    Making one is cheap: the kernels load at the first `seek`.
    """

    def __init__(self, config: LandingConfig, seconds: float | None = None) -> None:
        table = config.simulation
        if config.platform.nav or table.survey_legs or table.points:
            raise InputError(
                "a simulated landing survey is one straight pass beside [terrain]: leave out "
                "platform.nav, simulation.survey_legs and simulation.points"
            )
        self.relief, flight = Relief(config), Flight(config)
        if seconds is None:
            seconds = table.duration_s or self.relief.site_m / cruise.speed_m_s(config)
        if not 0 < seconds < math.inf:
            raise InputError(f"a simulated flight needs a positive length, not {seconds:g} seconds")
        self.dtype: np.dtype = np.dtype(np.complex64)
        self._end = max(1, round(seconds * config.radar.prf_hz))
        self.total: int | None = self._end
        self.full_scale: float | None = None
        self.warnings: list[str] = []
        self.nav = Autopilot(flight, seconds, None) if table.needs_nav else None
        self._config, self._scatterers = config, Scatterers(config, self.relief, flight)
        self._channels: list[Echoes] = []
        self._next = 0

    def seek(self, pulse: int) -> None:
        self._next = pulse
        self._starting_at(pulse)  # so that the first read waits for neither kernels nor scene

    def read(self, out: NDArray) -> Batch | None:
        first = self._next
        if first >= self._end:
            return None
        stop = min(first + len(out), self._end)
        while self._next < stop:
            pulses = self._starting_at(self._next)[: stop - self._next]
            out[self._next - first :][: len(pulses)] = pulses
            self._next += len(pulses)
        return Batch(first, stop - first)

    def close(self) -> None:
        self._channels = []

    def _starting_at(self, pulse: int) -> NDArray:
        if not self._channels:
            from onboard.simulation.terrain.channels import channel_echoes

            self._channels = [channel_echoes(self._config, self._scatterers, n) for n in (0, 1)]
        return np.stack([echoes.starting_at(pulse) for echoes in self._channels], axis=1)
