"""How fine the map is, and what memory drawing it takes."""

import math

from onboard.config.settings import Config

_MOST_COLUMNS = 16384  # across the swath, whatever the user asks for
_CELLS_PER_PIXEL = 1.2  # at most. A pixel's corner then lies within a cell of its middle
_TILES_BYTES = 4 << 20  # one tile of each zoom, and the temporaries of one
_TERRAIN_BYTES = 72 << 20  # rasterio, its cache and the posts under a piece


def most_pixel_m(config: Config) -> float:
    """Zooms go in steps of two, so the finest pixels are between half of this and all of it."""
    cell_m, wanted_m = config.radar.range_cell_m, config.map.pixel_m
    pixel_m = _CELLS_PER_PIXEL * cell_m if wanted_m == "auto" else max(wanted_m, cell_m / 2)
    return max(pixel_m, 2 * (config.image.far_m - config.image.near_m) / _MOST_COLUMNS)


def map_bytes(config: Config, piece_bytes: int) -> int:
    """The most that drawing a piece takes. The area already drawn adds nothing."""
    pixel_m, cell_m = most_pixel_m(config) / 2, config.radar.range_cell_m
    near_m, far_m = config.image.near_m, config.image.far_m
    widest_m = math.sqrt(far_m**2 - near_m**2)  # on the ground, with the near edge at nadir
    columns_per_bin = widest_m / pixel_m / ((far_m - near_m) / cell_m)
    line_m = config.radar.wavelength_m / (4 * math.sin(math.radians(config.beam_deg) / 2))
    rows_per_line = 1 / max(1, math.floor(pixel_m / line_m))
    cells = piece_bytes / 8 * rows_per_line * max(columns_per_bin, 1)
    cell_bytes = 64 if config.map.despeckle else 32
    return int(cells * cell_bytes) + _TILES_BYTES + (_TERRAIN_BYTES if config.map.terrain else 0)
