"""Where the image's spectrum lies along rows and columns, and how sharp that makes a point."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.imaging.spectra import taper
from onboard.imaging.stripmap.beam import EDGE
from onboard.imaging.stripmap.headers import Piece

_ACROSS = (np.arange(48) + 0.5) / 48 - 0.5  # the band, and the beam
_MOST_OVERSAMPLING = 2.2  # that SICD's users expect


class Spectrum:
    """Wavenumbers are two-way, in cycles a metre, along the rows and then the columns."""

    def __init__(self, config: Config, headers: list[Piece]) -> None:
        self._config, self._grid = config, headers[0]
        beams_deg = np.array([(each.quality.squint_deg, each.quality.beam_deg) for each in headers])
        self.squint_deg, beam_deg = np.median(beams_deg, axis=0).tolist()
        self._usual = self._sector(self.squint_deg, beam_deg)
        edges_deg = beams_deg[:, :1] + beams_deg[:, 1:] * [-0.5, 0.5]
        self._whole = self._sector((edges_deg.min() + edges_deg.max()) / 2, np.ptp(edges_deg))

    def strides(self) -> list[int]:
        """How far to thin bins and lines that are needlessly fine, with no part of it aliased."""
        steps_m = self._grid.range_step_m, self._grid.azimuth_step_m
        strides = []
        for usual, whole, step_m in zip(self._usual, self._whole, steps_m, strict=True):
            wanted = math.ceil(1 / (_width(usual) * step_m * _MOST_OVERSAMPLING))
            harmless = math.floor(1 / (np.ptp(whole) * (1 + 2 * EDGE) * step_m))
            strides.append(max(min(wanted, harmless), 1))
        return strides

    def directions(self, steps_m: tuple[float, float]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The fields of Grid/Row and Grid/Col."""
        carrier, (outward, ahead) = 2 / self._config.radar.wavelength_m, self._usual
        weights = taper(self._config.image.window, _ACROSS, 1e-9)
        weights = np.outer(weights, weights)
        return (
            _direction(outward - carrier, weights, carrier, steps_m[0]),
            _direction(ahead, weights, 0.0, steps_m[1]),
        )

    def _sector(self, squint_deg: float, beam_deg: float) -> tuple[NDArray, NDArray]:
        radar = self._config.radar
        k = 2 / radar.wavelength_m + _ACROSS / radar.range_cell_m
        angle_rad = np.radians(squint_deg + _ACROSS * beam_deg)
        return np.outer(k, np.cos(angle_rad)), np.outer(k, np.sin(angle_rad)) * self._grid.side


def _width(k: NDArray) -> float:
    """A sector's bandwidth is taken as that of a rectangle with the same spread."""
    return math.sqrt(12) * float(k.std())


def _direction(k: NDArray, weights: NDArray, removed_k: float, step_m: float) -> dict[str, Any]:
    middle, width, nyquist = k.mean(), _width(k), 0.5 / step_m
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
