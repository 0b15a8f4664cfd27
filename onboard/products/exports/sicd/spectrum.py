"""Where the image's spectrum lies along rows and columns, and how sharp that makes a point."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.imaging.spectra import taper
from onboard.imaging.stripmap.headers import Piece

_ACROSS = (np.arange(48) + 0.5) / 48 - 0.5  # the band, and the beam


def directions(
    config: Config, grid: Piece, squint_deg: float, beam_deg: float
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of Grid/Row and Grid/Col. Wavenumbers are two-way, in cycles a metre."""
    carrier = 2 / config.radar.wavelength_m
    k = carrier + _ACROSS / config.radar.range_cell_m
    angle_rad = np.radians(squint_deg + _ACROSS * beam_deg)
    weights = taper(config.image.window, _ACROSS, 1e-9)
    weights = np.outer(weights, weights)
    outward, ahead = np.outer(k, np.cos(angle_rad)), np.outer(k, np.sin(angle_rad))
    return (
        _direction(outward - carrier, weights, carrier, grid.range_step_m),
        _direction(ahead * grid.side, weights, 0.0, grid.azimuth_step_m),
    )


def _direction(k: NDArray, weights: NDArray, removed_k: float, step_m: float) -> dict[str, Any]:
    # The support is a sector, so its bandwidth is that of a rectangle with the same spread.
    middle, width, nyquist = k.mean(), np.sqrt(12) * k.std(), 0.5 / step_m
    wraps = abs(middle) + width / 2 > nyquist
    offsets_m = np.linspace(0, 1.5 / width, 64)
    response = np.array([abs(np.sum(weights * np.exp(2j * np.pi * k * m))) for m in offsets_m])
    falling = np.minimum.accumulate(response / response[0])
    return {
        "SS": step_m,
        "ImpRespWid": 2 * np.interp(-(0.5**0.5), -falling, offsets_m),
        "Sgn": -1,
        "ImpRespBW": width,
        "KCtr": removed_k,
        "DeltaK1": -nyquist if wraps else middle - width / 2,
        "DeltaK2": nyquist if wraps else middle + width / 2,
        "DeltaKCOAPoly": np.array([[middle]]),
    }
