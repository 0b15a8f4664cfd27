"""The pictures of one frame, which both the view and the .png show."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes import AnyConfig
from onboard.config.modes.radiometer import RadiometerConfig
from onboard.config.modes.real_beam import RadarScan, RealBeamConfig
from onboard.config.tables.scan import Scan
from onboard.products.map.index import Layer, Legend
from onboard.products.scans import axes

_HEAT = ("#0b0a24", "#4a1a7a", "#a82c6b", "#ea632d", "#fbb524", "#fdf9c4")
_SPAN_DB = 30
_MOST_RANGES = 192


@dataclass(frozen=True)
class Span:
    """An axis of a picture, from its left or top edge to the other."""

    title: str
    start: float
    end: float

    @classmethod
    def around(cls, title: str, middles: NDArray, step: float) -> "Span":
        return cls(title, middles[0] - step / 2, middles[-1] + step / 2)


@dataclass(frozen=True)
class Panel:
    layer: Layer
    values: NDArray  # NaN where unknown
    across: Span
    down: Span

    @property
    def levels(self) -> NDArray:
        """As in a tile: 0 where unknown."""
        legend = self.layer.legend
        return (
            np.nan_to_num(np.interp(self.values, legend.values, legend.levels)).round().astype("u1")
        )


def panels(config: AnyConfig, arrays: Mapping[str, NDArray]) -> list[Panel]:
    """The main result comes first, and the plain scan last."""
    if isinstance(config, RealBeamConfig):
        return _volume(config.scan, arrays)
    assert isinstance(config, RadiometerConfig)
    return _temperatures(config.scan, arrays)


def _temperatures(scan: Scan, arrays: Mapping[str, NDArray]) -> list[Panel]:
    low_k, high_k = np.nanpercentile(arrays["temperature_k"], [0.5, 99.5])
    legend = Legend.linear("K", 5 * np.floor(low_k / 5), 5 * np.floor(high_k / 5) + 5, _HEAT)
    shown = {
        "temperature_k": ("temperature", "Restored"),
        "fused_k": ("fused", "Camera's segments"),
        "scan_k": ("scan", "As scanned"),
    }
    return [
        Panel(_layer(*names, legend), arrays[key], *_field(scan))
        for key, names in shown.items()
        if key in arrays
    ]


def _volume(scan: RadarScan, arrays: Mapping[str, NDArray]) -> list[Panel]:
    volume, (azimuth, elevation) = arrays["amplitude"], _field(scan)
    ahead, above = (_decibels(np.fmax.reduce(volume, axis)) for axis in (2, 0))
    bins = np.linspace(0, volume.shape[2], min(volume.shape[2], _MOST_RANGES), endpoint=False)
    above = np.fmax.reduceat(above, bins.astype(int), axis=1)  # so that no lone echo is lost
    plain = _decibels(arrays["scan_amplitude"])
    top_db = 5 * np.ceil(np.fmax(np.fmax.reduce(ahead, None), np.fmax.reduce(plain, None)) / 5)
    legend = Legend.linear("dB", top_db - _SPAN_DB, top_db, _HEAT)
    ranges = Span.around("Range (m)", axes.range_m(scan)[::-1], -scan.range_step_m)
    scanned = _field(scan, scan.row_step, scan.column_step)
    return [
        Panel(_layer("ahead", "Sharpened, seen ahead", legend), ahead, azimuth, elevation),
        Panel(_layer("above", "Sharpened, from above", legend), above.T[::-1], azimuth, ranges),
        Panel(_layer("scan", "As scanned", legend), plain, *scanned),
    ]


def _field(scan: Scan, row_step: int = 1, column_step: int = 1) -> tuple[Span, Span]:
    """For a picture of one row and column in so many."""
    azimuth_deg, elevation_deg = axes.azimuth_deg(scan), axes.elevation_deg(scan)
    return (
        Span.around("Azimuth (°)", azimuth_deg[::column_step], column_step * scan.step_deg),
        Span.around("Elevation (°)", elevation_deg[::row_step], -row_step * scan.step_deg),
    )


def _layer(name: str, title: str, legend: Legend) -> Layer:
    return Layer(name=name, title=title, legend=legend, kind="picture")


def _decibels(amplitude: NDArray) -> NDArray:
    return 20 * np.log10(np.maximum(amplitude, 1e-30))
