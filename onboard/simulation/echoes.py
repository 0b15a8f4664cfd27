"""Joins a scene, a flight, a waveform and noise into samples."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.simulation.beam import beam_of, footprint_m
from onboard.simulation.deposit import deposit
from onboard.simulation.flight import Poses, fly
from onboard.simulation.noise import Noise
from onboard.simulation.scene import Patches, Scene
from onboard.simulation.waveforms import Fmcw, Pulsed, Ruler

_GRID_BINS = 1 << 18  # 2 MiB, which stays in the processor's cache
_CHUNK_S = 0.1  # so that a slow radar's pulses still come steadily


class Echoes:
    """Pulses in fixed chunks. A chunk depends on its number alone, never on those made before."""

    def __init__(self, config: Config, scene: Scene | None, points: Patches) -> None:
        radar = config.radar
        self._config, self._scene, self._points = config, scene, points
        self._beam = beam_of(config)
        self._noise = Noise(config)
        self._waveform = Fmcw(config) if radar.waveform == "fmcw" else Pulsed(config)
        pulses = max(1, min(_GRID_BINS // self._waveform.bins, int(_CHUNK_S * radar.prf_hz)))
        self._grid = np.zeros((pulses, self._waveform.bins), np.complex64)
        self._samples = np.empty((pulses, radar.samples_per_pulse), np.complex64)
        self._chunk: int | None = None
        self._strips: dict[int, Patches] = {}

    def starting_at(self, pulse: int) -> NDArray:
        """`[pulse, sample]` from this pulse to the end of its chunk, valid until the next call."""
        chunk, row = divmod(pulse, len(self._samples))
        if chunk != self._chunk:
            time_s = (pulse - row + np.arange(len(self._samples))) / self._config.radar.prf_hz
            self._noise.fill(self._samples, chunk)
            self._waveform.add_echoes(self._samples, self._grid, partial(self._illuminate, time_s))
            if self._config.radar.conjugate:
                np.conjugate(self._samples, out=self._samples)
            self._chunk = chunk
        return self._samples[row:]

    def _illuminate(
        self, time_s: NDArray, grid: NDArray, ruler: Ruler, late_s: float
    ) -> tuple[int, int]:
        poses = fly(self._config, time_s + late_s)
        touched = [
            deposit(grid, patches, poses, self._beam, ruler)
            for patches in (self._points, *self._lit_strips(poses))
        ]
        return min(start for start, _ in touched), max(stop for _, stop in touched)

    def _lit_strips(self, poses: Poses) -> list[Patches]:
        """Makes the strips that the beam has reached, and forgets those that it has left."""
        if (scene := self._scene) is None:
            return []
        swing_rad = math.acos(np.clip(poses.forward[:, 1].min(), -1, 1))
        back_m, front_m = footprint_m(self._beam, scene.ranges_m, swing_rad)
        north_m = poses.position_m[:, 1]
        # One more each way, for whatever overhangs its strip.
        first = math.floor((north_m.min() + back_m) / scene.strip_m) - 1
        last = math.floor((north_m.max() + front_m) / scene.strip_m) + 1
        kept = {index: strip for index, strip in self._strips.items() if first <= index <= last}
        self._strips = kept
        for index in range(first, last + 1):
            if index not in kept:
                kept[index] = scene.strip(index)
        return [kept[index] for index in range(first, last + 1)]
