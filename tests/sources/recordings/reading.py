"""A small radar, and a way to read all of a recording."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from onboard.config.load import config_from_tables
from onboard.sources.recordings import open_recording

SAMPLES = 16


def config(radar=None, **recording):
    usual = {
        "waveform": "compressed",
        "carrier_hz": 2.4e9,
        "bandwidth_hz": 1e4,
        "sample_rate_hz": 48000,
        "samples_per_pulse": SAMPLES,
        "prf_hz": 20,
        "processed_beam_deg": 10,
    }
    return config_from_tables(
        {
            "radar": usual | (radar or {}),
            "platform": {"speed_m_s": 1, "height_m": 0},
            "image": {"near_m": 5, "far_m": 50},
            "recording": recording,
        }
    )


def noise(*shape):
    """Complex, and well inside full scale."""
    parts = np.random.default_rng(1).normal(0, 0.1, (*shape, 2))
    return parts.astype(np.float32).view(np.complex64)[..., 0]


class Reading(NamedTuple):
    numbers: list
    pulses: np.ndarray
    warnings: str


def read(path, radar=None, *, seek=0, batch=3, **recording):
    settings = config(radar, **recording)
    numbers, pulses = [], []
    with closing(open_recording(path, settings)) as source:
        source.seek(seek)
        out = np.empty((batch, settings.radar.samples_per_pulse), source.dtype)
        while got := source.read(out):
            numbers += range(got.first, got.first + got.pulses)
            pulses += list(out[: got.pulses].copy())
        assert source.total is None or not numbers or source.total == numbers[-1] + 1
        return Reading(numbers, np.array(pulses), "\n".join(source.warnings))
