"""Distributed ground: a scatterer of random amplitude in each resolution cell, hence speckle."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.simulation import cruise
from onboard.simulation.beam import beam_of, footprint_m
from onboard.simulation.landscape import Landscape
from onboard.simulation.scene import Patches, generator, ground_swath_m

FIELD_DB = -25  # an average field's resolution cell, against a point of amplitude 1
MAX_SCATTERERS = 1_000_000  # held at once, at 20 bytes each
MAX_ECHOES_A_SECOND = 100e6
_ACROSS, _ALONG = 16, 32  # scatterers in a patch
_TILE_PATCHES, _PATCH_SIDE = 4, 16  # along each side of a tile, and scatterers along a patch's


class Countryside:
    """Level farmland.

    A strip is one row of patches over the swath, on the radar's own cells as it flies north.
    A tile is a square of patches whose scatterers favour no heading.
    """

    def __init__(self, config: Config) -> None:
        radar, image = config.radar, config.image
        self._config = config
        self._landscape = Landscape(config.simulation.seed)
        self.ranges_m = (image.near_m, image.far_m)

        squint_rad, half_rad = (
            math.radians(radar.stated_squint_deg),
            math.radians(config.beam_deg / 2),
        )
        cell_m = radar.wavelength_m / (4 * math.sin(half_rad) * math.cos(squint_rad))
        back_m, front_m = footprint_m(beam_of(config), self.ranges_m)
        swath_m = image.far_m - image.near_m
        cells = max(swath_m / radar.range_cell_m, _ACROSS) * (front_m - back_m) / cell_m
        affordable = min(MAX_SCATTERERS, MAX_ECHOES_A_SECOND / radar.prf_hz)
        self.cells_per_scatterer = max(1.0, cells / affordable)

        spread = math.sqrt(self.cells_per_scatterer)
        self._patches = math.ceil(swath_m / (radar.range_cell_m * spread) / _ACROSS)
        self._range_step_m = swath_m / (self._patches * _ACROSS)
        cells_across = self._range_step_m / radar.range_cell_m
        cells_along = self.cells_per_scatterer / max(cells_across, 1)
        self._along_step_m = cell_m * cells_along
        self._field_power = 10 ** (FIELD_DB / 10) * cells_across * cells_along
        self.strip_m = _ALONG * self._along_step_m

        near_m, far_m = ground_swath_m(config)
        area_m2 = self._along_step_m * (far_m - near_m) / (self._patches * _ACROSS)
        self._spacing_m = math.sqrt(area_m2)
        self.tile_m = (_TILE_PATCHES * _PATCH_SIDE * self._spacing_m,) * 2

    def strip(self, index: int) -> Patches:
        config = self._config
        random = generator(config.simulation.seed, "ground", index)
        shape = (self._patches, _ALONG, _ACROSS)
        # Range varies fastest, so that the kernel's successive stores go to different bins.
        patch, line, column = np.indices(shape).reshape(3, self._patches, -1)
        # A full lattice gives even speckle, but a sparse one would show.
        jitter = random.uniform(-0.5, 0.5, (2, *patch.shape)) * (1 - 1 / self.cells_per_scatterer)
        range_steps = patch * _ACROSS + column + 0.5 + jitter[0]
        range_m = config.image.near_m + range_steps * self._range_step_m
        across_m = np.sqrt(range_m**2 - cruise.height_m(config) ** 2)
        north_m = (index * _ALONG + line + jitter[1]) * self._along_step_m
        return self._painted(config.radar.side * across_m, north_m, random)

    def tile(self, index: tuple[int, int]) -> Patches:
        random = generator(self._config.simulation.seed, "tile", *index)
        shape = (_TILE_PATCHES, _TILE_PATCHES, _PATCH_SIDE, _PATCH_SIDE)
        patch, place = np.indices(shape).reshape(2, 2, _TILE_PATCHES**2, -1)
        steps = patch * _PATCH_SIDE + place + random.random(place.shape)
        east_m, north_m = (steps[i] * self._spacing_m + index[i] * self.tile_m[i] for i in (0, 1))
        return self._painted(east_m, north_m, random)

    def _painted(self, east_m: NDArray, north_m: NDArray, random: np.random.Generator) -> Patches:
        """Gives scatterers at `[patch, scatterer]` the brightness of the landscape there."""
        near_m, far_m = ground_swath_m(self._config)
        across_m = self._config.radar.side * east_m
        width_m = far_m - near_m
        level_db = self._landscape.brightness_db((across_m - near_m) / width_m, north_m / width_m)
        deviation = np.sqrt(self._field_power / 2 * 10 ** (level_db / 10))
        amplitude = deviation[:, None] * random.standard_normal((len(east_m), 2, east_m.shape[1]))

        place_m = np.stack([east_m, north_m, 0 * north_m], axis=1)
        centre_m = place_m.mean(axis=2)
        offset_m = (place_m - centre_m[:, :, None]).astype(np.float32)
        return Patches(centre_m, abs(offset_m).max(axis=2), offset_m, amplitude.astype(np.float32))
