"""Frames from a simulated radiometer or scanning radar that stands still."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.grids import known_scene_k, measured_beam
from onboard.config.modes.radiometer import RadiometerConfig
from onboard.config.modes.real_beam import RealBeamConfig
from onboard.errors import InputError
from onboard.simulation.scans import ahead, warm
from onboard.sources.protocol import Batch

_FRAMES = 3


class StillSource:
    """One scene, with new noise in each frame."""

    def __init__(
        self,
        config: RadiometerConfig | RealBeamConfig,
        seconds: float | None,
        clean: NDArray,
        noise_rms: float,
    ) -> None:
        seconds = config.simulation.duration_s if seconds is None else seconds
        if seconds is not None and not 0 < seconds < math.inf:
            raise InputError(f"a simulated scan needs a positive length, not {seconds:g} seconds")
        self._end = max(1, round(seconds * config.feed.rate_hz)) if seconds else _FRAMES
        self.total: int | None = self._end
        self.dtype = clean.dtype
        self.full_scale: float | None = None
        self.warnings: list[str] = []
        self._clean, self._noise_rms = clean.reshape(config.feed.shape), noise_rms
        self._seed, self._next = config.simulation.seed, 0

    def seek(self, pulse: int) -> None:
        self._next = pulse

    def read(self, out: NDArray) -> Batch | None:
        first, self._next = self._next, min(self._next + len(out), self._end)
        for number, frame in zip(range(first, self._next), out, strict=False):
            rng = np.random.default_rng([self._seed, 1, number])
            rng.standard_normal(dtype=np.float32, out=frame.view(np.float32))
            frame *= self._noise_rms
            frame += self._clean
        return Batch(first, self._next - first) if self._next > first else None

    def close(self) -> None:
        """Nothing is held open."""


def radiometer_source(config: RadiometerConfig, seconds: float | None = None) -> StillSource:
    """It looks at `beam.known_scene` and through `beam.file`, where they are given."""
    scan = config.scan
    if (scene_k := known_scene_k(config)) is None:
        rng = np.random.default_rng(config.simulation.seed)
        scene_k = warm.yard_k((scan.rows, scan.columns), rng)
    clean = warm.clean_frame(scan, scene_k, measured_beam(config))
    return StillSource(config, seconds, clean.astype(np.float32), scan.noise_k)


def real_beam_source(config: RealBeamConfig, seconds: float | None = None) -> StillSource:
    scan, rng = config.scan, np.random.default_rng(config.simulation.seed)
    if not scan.range_bins:
        raise InputError("the simulator needs scan.range_bins")
    noise_rms = math.sqrt(10 ** (config.simulation.noise_db / 10) / 2)  # of I and of Q
    return StillSource(config, seconds, ahead.clean_frame(scan, ahead.pylons(scan, rng)), noise_rms)
