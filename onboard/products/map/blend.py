"""Merges a piece into the tiles, as a weighted mean of power."""

import numpy as np
from numpy.typing import NDArray

from onboard.products.map.cover import Patch
from onboard.products.map.index import Layer
from onboard.products.map.levels import levels_of, weight_levels
from onboard.products.map.looks import Looks
from onboard.products.map.tiles import Tile

_TINY = np.float32(1e-20)


class Blender:
    def __init__(self, looks: Looks, layer: Layer, source: tuple[int, ...]) -> None:
        self.layer, self.source = layer, source
        self.corners_m, self.is_near = looks.corners_m, looks.is_near
        self._looks = looks
        self._powers, self._weights = levels_of(layer.legend), weight_levels()

    def paint(self, tile: Tile, patch: Patch) -> bool:
        power, weight = self._looks.on(patch)
        if not (seen := weight > 0).any():
            return False
        if tile.weights is None:
            tile.weights = np.zeros_like(tile.levels)
        levels, weights = tile.levels[patch.window], tile.weights[patch.window]
        if count := np.count_nonzero(twice := seen & (weights > 0)):
            # Mostly it is a seam one pixel wide, and not worth a pass over the patch.
            both = divmod(np.flatnonzero(twice), seen.shape[1]) if count < seen.size / 8 else ...
            new, old = self._weights.decode(weight[both]), self._weights.decode(weights[both])
            total = np.maximum(new + old, _TINY)
            power[both] = (power[both] * new + self._powers.decode(levels[both]) * old) / total
            weight[both] = self._weights.encode(total)
        _put(levels, self._powers.encode(power), seen)
        _put(weights, weight, seen)
        return True


def _put(levels: NDArray, new: NDArray, where: NDArray) -> None:
    """Far faster than a masked copy."""
    new -= levels
    new *= where.view(np.uint8)
    levels += new
