"""Two channels of pulses from a simulated pass beside terrain."""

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
from onboard.sources.simulated.computed import ComputedPulses

if TYPE_CHECKING:
    from onboard.simulation.echoes import Echoes


class LandingSimulator(ComputedPulses):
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
        super().__init__(seconds, config.radar.prf_hz)
        self.warnings: list[str] = []
        self.nav = Autopilot(flight, seconds, None) if table.needs_nav else None
        self._config, self._scatterers = config, Scatterers(config, self.relief, flight)
        self._channels: list[Echoes] = []

    def close(self) -> None:
        self._channels = []

    def _starting_at(self, pulse: int) -> NDArray:
        if not self._channels:
            from onboard.simulation.terrain.channels import channel_echoes

            self._channels = [channel_echoes(self._config, self._scatterers, n) for n in (0, 1)]
        return np.stack([echoes.starting_at(pulse) for echoes in self._channels], axis=1)
