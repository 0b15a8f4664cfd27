"""Two channels of pulses from a simulated pass beside terrain."""

import numpy as np

from onboard.config.modes.landing import LandingConfig
from onboard.errors import InputError
from onboard.simulation import cruise
from onboard.simulation.terrain.relief import Relief
from onboard.simulation.terrain.scatterers import Scatterers
from onboard.sources.simulated.flown import FlownRadar, PulsesFrom


class LandingSimulator(FlownRadar[LandingConfig]):
    """The ground of `[terrain]`. `relief` is the truth."""

    def __init__(self, config: LandingConfig, seconds: float | None = None) -> None:
        if config.platform.nav or config.simulation.survey_legs or config.simulation.points:
            raise InputError(
                "a simulated landing survey is one straight pass beside [terrain]: leave out "
                "platform.nav, simulation.survey_legs and simulation.points"
            )
        self.relief = Relief(config)
        super().__init__(config, seconds)
        self._scatterers = Scatterers(config, self.relief, self._flight)

    def _straight_s(self) -> float:
        return self.relief.site_m / cruise.speed_m_s(self._config)

    def _load_echoes(self) -> PulsesFrom:
        from onboard.simulation.terrain.channels import channel_echoes

        channels = [channel_echoes(self._config, self._scatterers, n) for n in (0, 1)]
        return lambda pulse: np.stack([echoes.starting_at(pulse) for echoes in channels], axis=1)
