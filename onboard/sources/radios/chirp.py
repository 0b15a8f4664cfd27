"""The transmitted pulse, as the radio's own samples hold it."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.tables.radar import Radar


def chirp(radar: Radar, late_samples: float = 0.0) -> NDArray[np.complex64]:
    """Of unit amplitude, beginning `late_samples` after the first sample."""
    count = math.ceil(radar.chirp_s * radar.sample_rate_hz + late_samples)
    time_s = (np.arange(count) - late_samples) / radar.sample_rate_hz
    turns = radar.chirp_hz_s * (time_s - radar.chirp_s / 2) ** 2 / 2 + radar.shift_hz * time_s
    samples = np.exp(2j * np.pi * (-turns if radar.conjugate else turns)) * (time_s >= 0)
    return samples.astype(np.complex64)
