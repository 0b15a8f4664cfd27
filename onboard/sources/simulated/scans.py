"""Frames from a simulated radiometer or scanning radar that stands still."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.radiometer import RadiometerConfig
from onboard.config.modes.real_beam import RealBeamConfig
from onboard.config.named_files.beam import known_scene_k, measured_beam
from onboard.errors import InputError
from onboard.simulation.scans import ahead, warm
from onboard.sources.simulated.computed import Computed

_NATURAL_FRAMES = 3


class _Still(Computed):
    """One scene, with new noise in each frame."""

    def __init__(
        self,
        config: RadiometerConfig | RealBeamConfig,
        seconds: float | None,
        clean: NDArray,
        noise_rms: float,
    ) -> None:
        if seconds is None:
            seconds = config.simulation.duration_s or _NATURAL_FRAMES / config.feed.rate_hz
        super().__init__(config.feed, seconds)
        self._clean = clean.astype(self.dtype).reshape(1, *config.feed.shape)
        self._noise_rms, self._seed = noise_rms, config.simulation.seed

    def _starting_at(self, number: int) -> NDArray:
        frame = np.empty(self._clean.shape, self.dtype)
        rng = np.random.default_rng([self._seed, 1, number])
        rng.standard_normal(dtype=np.float32, out=frame.view(np.float32))
        frame *= self._noise_rms
        frame += self._clean
        return frame


class RadiometerSimulator(_Still):
    """It looks at `beam.known_scene` and through `beam.file`, where they are given."""

    def __init__(self, config: RadiometerConfig, seconds: float | None = None) -> None:
        scan = config.scan
        if (scene_k := known_scene_k(config)) is None:
            rng = np.random.default_rng(config.simulation.seed)
            scene_k = warm.yard_k((scan.rows, scan.columns), rng)
        clean = warm.clean_frame(scan, scene_k, measured_beam(config))
        super().__init__(config, seconds, clean, scan.noise_k)


class RealBeamSimulator(_Still):
    def __init__(self, config: RealBeamConfig, seconds: float | None = None) -> None:
        scan, rng = config.scan, np.random.default_rng(config.simulation.seed)
        if not scan.range_bins:
            raise InputError("the simulator needs scan.range_bins")
        noise_rms = math.sqrt(10 ** (config.simulation.noise_db / 10) / 2)  # of I and of Q
        super().__init__(
            config, seconds, ahead.clean_frame(scan, ahead.pylons(scan, rng)), noise_rms
        )
