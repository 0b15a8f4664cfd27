"""Writes the brightness as a GeoTIFF that says what it holds. This needs the `maps` extra."""

from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from onboard.geometry.pointing import azimuth_cell_m
from onboard.modes.stripmap.config import StripmapConfig
from onboard.modes.stripmap.joined import JoinedBrightness, Run, is_calibrated
from onboard.products.canvas import Block, Canvas
from onboard.products.export import Request, Written
from onboard.products.geotiff import Notes, write_geotiff
from onboard.products.qgis import grey_style

_FLOOR_DB = 30  # under black. An interpolated zero has no logarithm
_WHITE_GROUNDS = 4  # times the power of ordinary ground, on a linear scale


def write_brightness(request: Request[StripmapConfig], file: BinaryIO) -> Written:
    """Write the map, and return its style for QGIS."""
    band = _Band(joined := JoinedBrightness(request), request)
    write_geotiff(band, file, band.notes)
    return Written(joined.lines, grey_style(*joined.shown_db, request.db))


class _Band:
    """The map as a `Raster` of power, or of decibels."""

    averages = True

    def __init__(self, joined: JoinedBrightness, request: Request[StripmapConfig]) -> None:
        self._joined, self._request = joined, request
        self.origin, self.bounds_m, self.pixel_m = joined.origin, joined.bounds_m, joined.pixel_m
        self.bands: tuple[str, ...] = ("brightness_db" if request.db else "brightness",)
        self._moments = np.zeros(3)  # the count of the values, their sum, and that of their squares

    def blocks(self, canvas: Canvas, scratch: Path) -> Iterator[tuple[Block, NDArray]]:
        sums = self._joined.sums(canvas, scratch)
        floor = np.float32(10 ** ((self._joined.shown_db[0] - _FLOOR_DB) / 10))
        for block in sums:
            values = sums.mean(block)
            if self._request.db:
                values = 10 * np.log10(np.where(values == 0, floor, values))
            known = values[np.isfinite(values)].astype(float)
            self._moments += len(known), known.sum(), known @ known
            yield block, values[None]
        sums.discard()

    def notes(self) -> Notes:
        joined, request = self._joined, self._request
        calibrated = is_calibrated(joined.runs[0][0].config)
        figures = [_figures(run) for run in joined.runs]
        tags = {
            "TIFFTAG_SOFTWARE": f"onboard {version('onboard')}",
            "TIFFTAG_DATETIME": datetime.now(UTC).strftime("%Y:%m:%d %H:%M:%S"),
            "QUANTITY": "sigma-nought" if calibrated else "uncalibrated power",
            "SCALE": "dB" if request.db else "linear",
            "RUNS": "; ".join(joined.names),
        }
        for name in figures[0]:
            values = [each[name] for each in figures]
            tags[name] = values[0] if len(set(values)) == 1 else "; ".join(values)
        if any(joined.gains_db):
            tags["LEVELLED_DB"] = "; ".join(f"{gain_db:.2f}" for gain_db in joined.gains_db)
        if request.time_s:
            tags["TIME_S"] = ",".join(f"{end_s:g}" for end_s in request.time_s)
        if joined.covered is not None:
            tags["COVERED_SHARE"] = f"{joined.covered:.4f}"
        return Notes(tags, self._stretch(), "dB" if request.db else "m2/m2" * calibrated)

    def _stretch(self) -> dict[str, str]:
        """Approximate statistics, whose extremes leave out the few points that burn out.

        Programs stretch a band between those. GDAL passes over them when asked for exact ones.
        """
        low, high = self._joined.shown_db
        if not self._request.db:
            low, high = 0, _WHITE_GROUNDS * 10 ** ((low + high) / 20)
        mean, squared = self._moments[1:] / max(self._moments[0], 1)
        spread = np.sqrt(max(squared - mean**2, 0))
        figures = {"MINIMUM": low, "MAXIMUM": high, "MEAN": mean, "STDDEV": spread}
        tags = {f"STATISTICS_{name}": f"{value:.7g}" for name, value in figures.items()}
        return tags | {"STATISTICS_APPROXIMATE": "YES"}


def _figures(run: Run) -> dict[str, str]:
    request, brightness = run
    config, utc_s = request.config, request.folder.flown_utc_s()
    flown = None if utc_s is None else datetime.fromtimestamp(utc_s, UTC)
    return {
        "FLOWN_UTC": flown.strftime("%Y-%m-%dT%H:%M:%SZ") if flown else "unknown",
        "LEGS": ",".join(map(str, brightness.legs)),
        "WAVEFORM": config.radar.waveform,
        "CARRIER_HZ": f"{config.radar.carrier_hz:.0f}",
        "BANDWIDTH_HZ": f"{config.radar.bandwidth_hz:.0f}",
        "PRF_HZ": f"{config.radar.prf_hz:g}",
        "LOOK_SIDE": config.radar.look,
        "BEAM_DEG": f"{config.beam_deg:g}",
        "RANGE_RESOLUTION_M": f"{config.radar.range_cell_m:.3g}",
        "AZIMUTH_RESOLUTION_M": f"{_azimuth_resolution_m(config):.3g}",
    }


def _azimuth_resolution_m(config: StripmapConfig) -> float:
    return max(config.image.azimuth_resolution_m or 0, azimuth_cell_m(config))
