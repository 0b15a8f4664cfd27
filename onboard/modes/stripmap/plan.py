"""Sizes the strip's map from the config, and words the warnings of an empty or blurred image."""

import math
from dataclasses import replace

from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.dsp.sizes import SAMPLE_BYTES
from onboard.geometry.dem import LIBRARY_BYTES, READER_BYTES
from onboard.geometry.ground import ground_range_m
from onboard.products.map.frame import Frame, new_index
from onboard.sar.plan import footprint, wider_footprints
from onboard.stream.step import LEAST_BATCHES, PROCESSES_MIB, SIMULATOR_MIB, Footprint

_MOST_COLUMNS = 16384  # across the swath, whatever the user asks for
# At most, so that the brightest pixel of a point lies within a cell of it.
_GROUND_CELLS_PER_PIXEL, _RANGE_CELLS_PER_PIXEL = 1.15, 1.4
_TILES_BYTES = 6 << 20  # those kept and those waiting, and the temporaries of one
_DEM_BYTES = LIBRARY_BYTES + 3 * READER_BYTES  # accumulate and focus read it too
# With looks: a piece as it is joined takes more than the temporaries of a sheet or a patch.
_LOOK_MAP_BYTES = _TILES_BYTES + (2 << 20)
_LOOK_BYTES_PER_SAMPLE = 4 << 10  # of a pulse: the steps' tables and temporaries, as measured
_ATTITUDE_SHARE = 0.6  # of the spare memory; the rings get their slack from the rest

NO_ECHO = "the image is empty: within the swath, every sample is zero or lost"
_SHORT_SHARE = 0.25  # of an aperture


def most_pixel_m(config: RadarConfig) -> float:
    """The largest that the map's finest pixels may be on the ground.

    Zooms go in steps of two, so the pixels are between half of this and all of it.
    """
    cell_m, wanted_m = config.radar.range_cell_m, config.map.pixel_m
    level = float(ground_range_m(config.image.far_m, _height_m(config, 0.0))) / config.image.far_m
    cells = min(_GROUND_CELLS_PER_PIXEL / level, _RANGE_CELLS_PER_PIXEL)
    pixel_m = cells * cell_m if wanted_m == "auto" else max(wanted_m, cell_m / 2)
    return max(pixel_m, 2 * (config.image.far_m - config.image.near_m) / _MOST_COLUMNS)


def map_bytes(config: RadarConfig, piece_bytes: int) -> int:
    """The most memory that drawing a piece takes. The area already drawn adds nothing."""
    pixel_m, cell_m = _least_pixel_m(config), config.radar.range_cell_m
    near_m, far_m = config.image.near_m, config.image.far_m
    height_m = _height_m(config, near_m)
    widest_m = ground_range_m(far_m, height_m) - ground_range_m(near_m, height_m)
    columns_per_bin = widest_m / pixel_m / ((far_m - near_m) / cell_m)
    line_m = config.radar.wavelength_m / (4 * math.sin(math.radians(config.beam_deg) / 2))
    rows_per_line = 1 / max(1, math.floor(pixel_m / line_m))
    cells = piece_bytes / 8 * rows_per_line * max(columns_per_bin, 1)
    cell_bytes = 80 if config.map.despeckle else 24
    return int(cells * cell_bytes) + _TILES_BYTES + (_DEM_BYTES if config.map.terrain else 0)


def with_look_extras(config: RadarConfig, needs: Footprint) -> Footprint:
    """The looks' memory, with their map and with what grows with the swath beside their buffers."""
    start, stop = needs.gate or (0, config.radar.samples_per_pulse)
    working_bytes = needs.working_bytes + (stop - start) * _LOOK_BYTES_PER_SAMPLE
    return replace(needs, working_bytes=working_bytes, tile_bytes=_LOOK_MAP_BYTES)


def bank_footprint(config: RadarConfig) -> Footprint:
    """The whole-beam bank's memory, with room to follow the attitude where the budget has any."""

    def with_map(needs: Footprint) -> Footprint:
        return replace(needs, tile_bytes=map_bytes(config, needs.focused_bytes))

    def size(needs: Footprint) -> int:
        start, stop = needs.gate or (0, config.radar.samples_per_pulse)
        pulses = LEAST_BATCHES * needs.batch * (stop - start) * SAMPLE_BYTES
        steps = needs.accumulated_bytes + needs.focused_bytes + needs.working_bytes
        return pulses + steps + needs.tile_bytes

    least = with_map(footprint(config))
    taken_mib = PROCESSES_MIB + SIMULATOR_MIB + config.record.enabled * config.record.buffer_mib
    spare = ((config.budget.memory_mib - taken_mib) << 20) - size(least)
    most = size(least) + _ATTITUDE_SHARE * max(spare, 0)
    return next((f for f in map(with_map, wider_footprints(config)) if size(f) <= most), least)


def _least_pixel_m(config: RadarConfig) -> float:
    """The smallest that the pixels may be. With a nav, it depends on an unknown latitude."""
    most_m = most_pixel_m(config)
    return most_m / 2 if config.platform.nav else Frame(new_index(None, most_m)).pixel_m


def _height_m(config: RadarConfig, unknown_m: float) -> float:
    return min(config.platform.height_m or unknown_m, config.image.near_m)


def short_flight(
    config: RadarConfig, pulses: int, speed_m_s: float, range_m: NDArray
) -> str | None:
    """A warning if the pulses span far less than the aperture in the middle of the swath.

    A track that resolves as finely as the bandwidth does is long enough, as on a rail or an arm.
    """
    flown_m = config.radar.timing.time_s(pulses) * speed_m_s
    aperture_m = (range_m[0] + range_m[-1]) * math.tan(math.radians(config.beam_deg) / 2)
    if resolution_m := config.image.azimuth_resolution_m:
        look_m = (range_m[0] + range_m[-1]) * config.radar.wavelength_m / (4 * resolution_m)
        aperture_m = min(aperture_m, look_m)
    square_m = (
        (range_m[0] + range_m[-1]) * config.radar.wavelength_m / 4 / config.radar.range_cell_m
    )
    if flown_m >= min(_SHORT_SHARE * aperture_m, square_m):
        return None
    return (
        f"the {pulses:,} pulses span {flown_m:,.2f} m of track, and an aperture takes "
        f"{aperture_m:,.2f} m: the image is blurred along the track"
    )
