"""What the user is told of a strip before its first pulse."""

import numpy as np
from msgspec.structs import replace
from numpy.typing import DTypeLike

from onboard.config.settings import Config
from onboard.imaging.flow import Survey
from onboard.imaging.sizes import SAMPLE_BYTES
from onboard.imaging.stripmap.geometry import Geometry
from onboard.imaging.stripmap.swath import recorded_swath


def survey(config: Config, dtype: DTypeLike) -> Survey:
    """Raises InputError where samples of this type cannot be imaged as configured."""
    geometry = Geometry(config)
    warnings = geometry.warnings
    if np.dtype(dtype).kind != "c":
        # Real samples hold half the band, so their window replaces the one that I/Q would have.
        swath = recorded_swath(config, geometry.beam.squint_rad, real=True)
        others = [text for text in warnings if text not in geometry.swath.warnings]
        warnings = [*swath.warnings, *others]
    return Survey(int(geometry.filters(config.budget)), warnings)


def check(config: Config) -> dict[str, str]:
    geometry = Geometry(config)
    return _picture(geometry) | _costs(geometry)


def _picture(geometry: Geometry) -> dict[str, str]:
    config, swath = geometry.config, geometry.swath
    radar, doppler_hz = config.radar, geometry.doppler_band_hz
    aperture_s = geometry.aperture_m / geometry.speed_m_s
    return {
        "Resolution": f"{radar.range_cell_m:.3g} m in slant range and "
        f"{geometry.azimuth_cell_m:.3g} m along track, before any taper",
        "Swath": f"{swath.near_m:,.1f} to {swath.far_m:,.1f} m of slant range",
        "Aperture": f"{geometry.aperture_m:,.1f} m at far range, flown in {aperture_s:.3g} s",
        "PRF margin": f"{radar.prf_hz / doppler_hz:.2f} times the beam's Doppler band "
        f"of {doppler_hz:,.1f} Hz",
    }


def _costs(geometry: Geometry) -> dict[str, str]:
    config = geometry.config
    budget = config.budget
    samples_hz = config.radar.samples_per_pulse * config.radar.prf_hz
    pixels_hz = geometry.columns * geometry.speed_m_s / geometry.line_step_m
    needed, used = geometry.filters(replace(budget, filters="auto")), geometry.filters(budget)
    filters = f"{needed} needed, for a focus loss of {geometry.loss_db(needed):.2f} dB"
    if used != needed:
        filters += f"; the {used} configured would lose {geometry.loss_db(used):.2f} dB"
    return {
        "Data rate": f"{samples_hz * SAMPLE_BYTES / 1e6:,.2f} MB/s in as complex64, "
        f"{pixels_hz * SAMPLE_BYTES / 1e6:,.2f} MB/s of image out",
        "Filters": filters,
    }
