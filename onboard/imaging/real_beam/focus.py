"""The real beam's focus step."""

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.real_beam import RealBeamConfig
from onboard.imaging.flow import Turn
from onboard.imaging.frames import Stateless
from onboard.imaging.framewise import Framewise
from onboard.imaging.real_beam.sharpen import Sharpener


class Focuser(Framewise):
    def __init__(self, config: RealBeamConfig, state: Stateless | None) -> None:
        self._scan, self._sharpener = config.scan, Sharpener(config.scan)

    def results(self, frame: NDArray, turn: Turn) -> dict[str, NDArray]:
        first_channel = abs(frame.reshape(-1, *frame.shape[-3:])[0])
        first_channel[np.isinf(first_channel)] = np.nan
        return {
            "amplitude": self._sharpener.volume(frame, turn.counters),
            "scan_amplitude": np.fmax.reduce(first_channel, axis=-1),
        }
