"""Pulses from a simulated monopulse radar."""

from typing import TYPE_CHECKING

from numpy.typing import NDArray

from onboard.config.modes.monopulse import MonopulseConfig
from onboard.errors import InputError
from onboard.sources.simulated.stripmap import StripmapSimulator

if TYPE_CHECKING:
    from onboard.simulation.monopulse.echoes import ChannelEchoes

_NATURAL_FRAMES = 4


class MonopulseSimulator(StripmapSimulator):
    """It flies as the strip's simulator does, with a scene and an antenna of its own."""

    def __init__(self, config: MonopulseConfig, seconds: float | None = None) -> None:
        table = config.simulation
        if table.interference_db is not None or table.leakage_db is not None:
            raise InputError(
                "simulation.interference_db and simulation.leakage_db are not for monopulse"
            )
        if seconds is None and not (table.duration_s or table.survey_legs or config.platform.nav):
            seconds = _NATURAL_FRAMES * len(config.monopulse.frame_deg) * config.dwell_s
        super().__init__(config, seconds)
        self._antenna = config
        self._channels: ChannelEchoes | None = None

    def _chosen_scene(self) -> None:
        return None

    def _starting_at(self, pulse: int) -> NDArray:
        if self._channels is None:
            from onboard.simulation.monopulse.echoes import ChannelEchoes

            self._channels = ChannelEchoes(self._antenna, self._flight)
        return self._channels.starting_at(pulse)
