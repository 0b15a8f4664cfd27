"""Takes the ground's echo out of the cells that it shares with something raised.

Such a cell's phase lies between those of the two, so a faint mast reads low. The cells about it
give the ground's phase. With the ground's phase as zero, the upper half times the conjugate lower
is g + m exp(jθ), and the power of either half is g + m. That fixes the ground's power g in this
very cell. Its mean over the cells about would not do: it fades from cell to cell, and taking out
too much lifts a bush into an obstacle.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.modes.monopulse.config import MonopulseConfig
from onboard.modes.monopulse.dwell import LOOKS, Detections

_PATCH_RANGE_CELLS, _PATCH_DOPPLER_BINS = 24, 8  # so many that a mast is a small part of them
_LEAST_ECHOES = 24  # in a patch, to tell where its ground is
_CLEAR_SPREADS = 3.0  # of the ground's heights, by which a raised echo stands above them
_CLEAR_OF_NULL = 12.0  # times what the ground leaves in a null that is steered at it
_MOST_GROUND = 2.0  # times the patch's median power
_MOST_SHARE = 0.6  # of a cell's power, beyond which too little is left to give a phase


class Lifts(NamedTuple):
    """What the ground's echo has cost some cells, as phases by which the upper half leads."""

    cells: NDArray  # their numbers among the detections
    lead_rad: NDArray  # to be added
    error_rad: NDArray  # of that addition
    stretch: NDArray  # the factor by which the lead over the ground grows, and its noise too


class _Patches:
    """Groups echoes into rectangles of range and Doppler."""

    def __init__(self, config: MonopulseConfig, range_m: NDArray, closing_m_s: NDArray) -> None:
        bin_m_s = config.blind_m_s / config.monopulse.dwell_pulses
        row = (range_m / (_PATCH_RANGE_CELLS * config.radar.range_cell_m)).astype(int)
        column = ((closing_m_s - closing_m_s.min()) / (_PATCH_DOPPLER_BINS * bin_m_s)).astype(int)
        self._patch = (row - row.min()) * (column.max() + 1) + column
        counts = np.bincount(self._patch)
        self._first = (np.cumsum(counts) - counts)[self._patch]
        self.count = counts[self._patch]  # of the echoes in each echo's patch

    def quantiles(self, values: NDArray, *shares: float) -> list[NDArray]:
        """For each echo, the values under which these shares of its patch lie."""
        apart = self._patch * (2 * float(np.ptp(values)))  # so that one sort orders every patch
        ordered = np.sort(values + apart)
        return [ordered[self._first + (share * self.count).astype(int)] - apart for share in shares]


def lifts(
    config: MonopulseConfig, found: Detections, cells: NDArray, up_m: NDArray, m_per_rad: NDArray
) -> Lifts:
    """Find which of these `cells` hold both ground and something above it, and unmix them.

    `up_m` is the height that each detection's phase gives, and `m_per_rad` how it grows with it.
    """
    patches = _Patches(config, found.range_m[cells], found.closing_m_s[cells])
    up_m, m_per_rad = up_m[cells], m_per_rad[cells]
    # The spread is taken below the median, where no mast adds to it. It includes any slope.
    low_m, ground_m = patches.quantiles(up_m, 1 / 6, 1 / 2)
    lead_rad, spread_rad = (up_m - ground_m) / m_per_rad, (ground_m - low_m) / m_per_rad
    heard, coherent = found.powers.sum(axis=1)[cells] / 2, abs(found.products.sum(axis=1))[cells]
    in_null = heard - coherent * np.cos(lead_rad)
    is_raised = (
        (patches.count >= _LEAST_ECHOES)
        & (lead_rad > _CLEAR_SPREADS * abs(spread_rad))
        & (in_null > _CLEAR_OF_NULL * patches.quantiles(in_null, 1 / 2)[0])
    )

    power = np.maximum(heard - 9 * found.noise.sum() / 2, coherent)
    most = np.minimum(_MOST_GROUND * patches.quantiles(power, 1 / 2)[0], _MOST_SHARE * power)
    power, product = power[is_raised], coherent[is_raised] * np.exp(1j * lead_rad[is_raised])
    ground = (power**2 - abs(product) ** 2) / np.maximum(2 * (power - product.real), 1e-9 * power)
    ground = np.clip(ground, 0, most[is_raised])
    lift_rad = np.angle(1 - ground / product)
    # The ground's power is known from few looks, and its phase only to within its spread.
    error_rad = np.hypot(lift_rad / LOOKS**0.5, spread_rad[is_raised] * ground / (power - ground))
    return Lifts(cells[is_raised], lift_rad, error_rad, 1 + lift_rad / lead_rad[is_raised])
