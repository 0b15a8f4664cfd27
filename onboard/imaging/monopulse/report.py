"""What the user is told of a monopulse job before its first pulse."""

import math

import numpy as np
from numpy.typing import DTypeLike

from onboard.config.modes.monopulse import MonopulseConfig
from onboard.imaging.flow import Survey
from onboard.imaging.monopulse.plan import ACCEPTED_BEAMS, range_geometry
from onboard.imaging.stripmap.swath import recorded_swath


def survey(config: MonopulseConfig, dtype: DTypeLike) -> Survey:
    radar = config.radar
    warnings = list(recorded_swath(config, 0.0, real=np.dtype(dtype).kind != "c").warnings)
    if (band_hz := _doppler_band_hz(config)) > radar.prf_hz:
        warnings.append(
            f"radar.prf_hz = {radar.prf_hz:g} is too low for the beam, whose echoes span "
            f"{band_hz:.4g} Hz at this speed: expect misplaced and missing points"
        )
    widest_m = radar.wavelength_m / (2 * ACCEPTED_BEAMS * config.beam_rad)
    if config.spacing_m > widest_m:
        warnings.append(
            f"monopulse.spacing_m is over {widest_m:.3g}, so phases wrap within the beam: expect "
            "false heights"
        )
    return Survey(warnings=warnings)


def check(config: MonopulseConfig) -> dict[str, str]:
    radar, geometry, table = config.radar, range_geometry(config), config.monopulse
    far_m, band_hz = geometry.swath.far_m, _doppler_band_hz(config)
    flown_m = geometry.speed_m_s * config.dwell_s
    sharpened_rad = radar.wavelength_m / (2 * flown_m * max(_sines(config).min(), config.beam_rad))
    error_rad = math.sqrt(2 / 100) * radar.wavelength_m / (2 * math.pi * config.spacing_m)
    return {
        "Resolution": f"{radar.range_cell_m:.3g} m in range and {math.degrees(sharpened_rad):.2g}° "
        "across, at the position nearest the track and before the tapers",
        "Height": f"to {far_m * error_rad:.2g} m RMS at {far_m:,.0f} m, from one look at 20 dB",
        "Frame": f"{len(table.frame_deg)} × {config.dwell_s:.3g} s, or "
        f"{len(table.frame_deg) * flown_m:.3g} m of flight",
        "PRF margin": f"{radar.prf_hz / band_hz:.2f} times the echoes' {band_hz:,.0f} Hz",
    }


def _sines(config: MonopulseConfig) -> np.ndarray:
    """Of each position's angle from the nose."""
    return np.sqrt(1 - np.cos(np.radians(config.monopulse.frame_deg)).prod(axis=1) ** 2)


def _doppler_band_hz(config: MonopulseConfig) -> float:
    """Over twice the beamwidth, where the two-way pattern has fallen by 24 dB."""
    most_hz = 2 * range_geometry(config).speed_m_s / config.radar.wavelength_m
    return float(most_hz * max(_sines(config).max(), config.beam_rad) * 2 * config.beam_rad)
