"""From two focused images to heights, their errors and hazards."""

from dataclasses import dataclass
from math import ceil, floor

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.landing import LandingConfig
from onboard.coordinates.leg import Leg
from onboard.imaging.landing.cycles import Tie, settle
from onboard.imaging.landing.fringes import Fringes, fringes
from onboard.imaging.landing.gridding import grid_glimpses, grid_heights
from onboard.imaging.landing.ground import Cells, Ground
from onboard.imaging.landing.hazards import judge
from onboard.imaging.landing.pair import Pair
from onboard.imaging.landing.plan import columns_beside
from onboard.imaging.landing.trust import trust
from onboard.imaging.landing.unwrap import glimpse, unwrap


@dataclass(frozen=True)
class Measured:
    ground: Ground
    fringes: Fringes
    trusted: NDArray  # [row, column] of posts
    cycles: NDArray  # the same: the whole phase, NaN where it is in doubt

    def tie(self, along_m: float) -> Tie:
        row = abs(self.fringes.along_m - along_m).argmin()
        return Tie(int(self.fringes.lines[row]), self.cycles[row].astype(np.float32))


def measure(pair: Pair, config: LandingConfig, tie: Tie | None = None) -> Measured:
    """All the ground that the images cover. `tie` is from a block that overlaps this one."""
    landing = config.landing
    found = fringes(pair, config)
    believed, lit = trust(found, landing.min_coherence)
    cycles, regions = unwrap(found.cycles, found.coherence, believed)
    cycles = settle(found, cycles, regions, landing.level_tolerance_m, tie)
    cells = cells_beside(pair.leg, config, found.along_m[0], found.along_m[-1])
    height_m, error_m = grid_heights(found, cycles, cells)
    glimpses_m = grid_glimpses(found, glimpse(cycles, found.cycles, lit), cells)
    verdict = judge(height_m, error_m, landing, glimpses_m)
    layers = np.array([height_m, error_m, *verdict], np.float32)
    return Measured(Ground(cells, layers), found, believed, cycles)


def cells_beside(leg: Leg, config: LandingConfig, start_m: float, end_m: float) -> Cells:
    cell_m, columns = config.landing.cell_m, columns_beside(config, leg.height_m)
    first_row = floor(start_m / cell_m)
    return Cells(
        leg=leg,
        side=config.radar.side,
        cell_m=cell_m,
        first_row=first_row,
        rows=ceil(end_m / cell_m) - first_row,
        first_column=columns.start,
        columns=len(columns),
    )
