"""Merges a piece into the tiles, as a weighted mean of power."""

import numpy as np

from onboard.products.map.cover import Patch
from onboard.products.map.index import Layer, Legend
from onboard.products.map.levels import levels_of
from onboard.products.map.looks import Looks
from onboard.products.map.tiles import Tile

# One good pass weighs 0 dB. The top lets a new pass count for a ninth, however many came before.
_WEIGHTS = Legend.linear("dB", -54.5, 9, ())
_TINY = np.float32(1e-20)
_CHUNK_PIXELS = 16384  # keeps the temporaries in the cache


class Blender:
    def __init__(self, looks: Looks, layer: Layer, source: tuple[int, ...]) -> None:
        self.layer, self.source = layer, source
        self.corners_m, self.is_near = looks.corners_m, looks.is_near
        self._looks = looks

    def paint(self, tile: Tile, patch: Patch) -> bool:
        if tile.weights is None:
            tile.weights = np.zeros_like(tile.levels)
        rows, columns = patch.window
        step = _CHUNK_PIXELS // (columns.stop - columns.start)
        power_code, weight_code = levels_of(self.layer.legend), levels_of(_WEIGHTS)
        starts_m, steps_m = patch.lattice_m()
        painted = False
        for row in range(0, rows.stop - rows.start, step):
            part = slice(row, row + step)
            east_m, north_m = starts_m[:, part]
            power, weight = self._looks.at(east_m, north_m, steps_m)
            if not (seen := weight > 0).any():
                continue
            levels, weights = tile.levels[patch.window][part], tile.weights[patch.window][part]
            if (weights * seen).any():
                before = weight_code.decode(weights)
                power = power * weight + power_code.decode(levels) * before
                weight += before
                power /= np.maximum(weight, _TINY)
            levels += (power_code.encode(power) - levels) * seen  # far faster than a masked copy
            weights += (weight_code.encode(weight) - weights) * seen
            painted = True
        return painted
