"""What can be known of a job before its first pulse."""

from dataclasses import dataclass
from pkgutil import resolve_name

import numpy as np
from numpy.typing import DTypeLike

from onboard.config.settings import Config
from onboard.imaging.stripmap.swath import recorded_swath
from onboard.stages.modes import MODES


@dataclass(frozen=True)
class Survey:
    filters: int
    warnings: list[str]


def survey(config: Config, dtype: DTypeLike = np.complex64) -> Survey:
    """Raises InputError where samples of this type cannot be imaged as configured."""
    geometry = resolve_name(MODES[config.mode].geometry)(config)
    warnings = geometry.warnings
    if np.dtype(dtype).kind != "c":
        # Real samples hold half the band, so their window replaces the one that I/Q would have.
        swath = recorded_swath(config, geometry.beam.squint_rad, real=True)
        others = [text for text in warnings if text not in geometry.swath.warnings]
        warnings = [*swath.warnings, *others]
    return Survey(int(geometry.filters(config.budget)), warnings)
