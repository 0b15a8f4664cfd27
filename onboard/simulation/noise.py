"""Receiver noise, cheap enough for ten million samples a second."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.config.tables.radar import Radar
from onboard.simulation import cruise
from onboard.simulation.beam import aperture_m
from onboard.simulation.scene import generator


class Noise:
    """Each sample is an independent draw from 65,536 Gaussian values, so no sequence repeats."""

    def __init__(self, config: Config) -> None:
        self._seed = config.simulation.seed
        values = generator(self._seed, "noise values", 0).standard_normal(1 << 16).view(complex)
        # Any mean would add up over an aperture.
        values = np.concatenate([values, -values])
        power = 10 ** (config.simulation.noise_db / 10) * _focusing_gain(config)
        self._values = (values * math.sqrt(power) / values.std()).astype(np.complex64)

    def fill(self, out: NDArray, chunk: int) -> None:
        words = generator(self._seed, "noise", chunk).bit_generator.random_raw(-(-out.size // 4))
        picks = words.view(np.uint16)[: out.size].reshape(out.shape)
        self._values.take(picks, out=out, mode="wrap")


def compression_gain(radar: Radar) -> float:
    """The samples that one echo fills."""
    echo_s = radar.chirp_s or 1 / radar.bandwidth_hz
    return min(echo_s * radar.sample_rate_hz, radar.samples_per_pulse)


def _focusing_gain(config: Config) -> float:
    """How far focusing lifts a point at mid-swath out of the noise, as a ratio of powers."""
    radar, image = config.radar, config.image
    aperture_s = aperture_m(config, (image.near_m + image.far_m) / 2) / cruise.speed_m_s(config)
    return compression_gain(radar) * max(aperture_s * radar.prf_hz, 1)
