"""Pulses from a simulated monopulse radar."""

from onboard.config.modes.monopulse import MonopulseConfig
from onboard.errors import InputError
from onboard.simulation.monopulse.masts import MastScene
from onboard.sources.simulated.flown import FlownRadar, PulsesFrom

_NATURAL_FRAMES = 4


class MonopulseSimulator(FlownRadar[MonopulseConfig]):
    def __init__(self, config: MonopulseConfig, seconds: float | None = None) -> None:
        table = config.simulation
        if table.interference_db is not None or table.leakage_db is not None:
            raise InputError(
                "simulation.interference_db and simulation.leakage_db are not for monopulse"
            )
        super().__init__(config, seconds)
        self._scene = MastScene(self._config)

    def _straight_s(self) -> float:
        return _NATURAL_FRAMES * len(self._config.monopulse.frame_deg) * self._config.dwell_s

    def _load_echoes(self) -> PulsesFrom:
        from onboard.simulation.monopulse.echoes import ChannelEchoes

        return ChannelEchoes(self._config, self._flight, self._scene).starting_at
