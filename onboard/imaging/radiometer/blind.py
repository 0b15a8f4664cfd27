"""Finds the beam's shape and width from a frame of an unknown scene.

A scene of patches with sharp edges has a spectrum that falls as the cube of frequency. What the
scanned lines lack against that is the beam's doing, and the likeliest beam is taken.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from onboard.config.tables.scan import PassiveScan
from onboard.imaging.radiometer.beams import SHAPES, reach_cells, shaped_beam
from onboard.imaging.radiometer.raster import bridged
from onboard.imaging.solver.equations import roughness
from onboard.imaging.solver.wiener import response

_WIDTHS = np.geomspace(0.5, 2, 71)  # against the stated one
_PATCH_BENDS = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0)  # below which the spectrum is flat, per beamwidth²
_LEAST_MEASURED = 0.9  # of a line that is used
_LEAST_COLUMNS = 16


def blind_beam(scan: PassiveScan, frame: NDArray) -> NDArray:
    """On a grid that holds the widest candidate. NaN if the frame does not show it."""
    reach = reach_cells(_WIDTHS[-1] * scan.beam_cells)
    unknown = np.full((2 * reach + 1, 2 * reach + 1), np.nan)
    lines = frame.reshape(-1, scan.columns).astype(float)
    lines = bridged(lines[np.isfinite(lines).mean(axis=1) >= _LEAST_MEASURED])
    if not len(lines) or scan.columns < _LEAST_COLUMNS:
        return unknown
    power = (fft.dct(lines, norm="ortho")[:, 1:] ** 2).mean(axis=0)
    noise = max(scan.noise_k**2, 1e-7 * power.max(), 1e-12)
    if power.max() < 30 * noise:
        return unknown
    shape = 128, 2 * scan.columns
    down_rad, across_rad = (2 * np.pi * fft.fftfreq(size) for size in shape)
    kept, share = slice(1, scan.columns), scan.lag_share
    lag = (1 - share) ** 2 / abs(1 - share * np.exp(1j * across_rad[kept])) ** 2
    bends = 4 * np.reshape(_PATCH_BENDS, (-1, 1, 1)) / scan.beam_cells**2
    scenes = (roughness(down_rad, across_rad[kept]) + bends) ** -1.5

    def surprise(beam: NDArray) -> float:
        spectra = lag * (scenes * abs(response(beam, shape)[:, kept]) ** 2).sum(axis=1)
        scale = power.sum() / spectra.sum(axis=1, keepdims=True)
        for _ in range(8):  # each frequency counts as far as it stands above the noise
            weights = spectra / (scale * spectra + noise) ** 2
            excess = np.average(np.tile(power - noise, (len(spectra), 1)), 1, weights)
            scale = np.maximum(excess / np.average(spectra, 1, weights), 1e-12)[:, None]
        expected = scale * spectra + noise
        return float((np.log(expected) + power / expected).sum(axis=1).min())

    family = (shaped_beam(width * scan.beam_cells, name) for name in SHAPES for width in _WIDTHS)
    beam = min(family, key=surprise)
    return np.pad(beam, reach - len(beam) // 2)
