"""What can be known of a job before its first item."""

from pkgutil import resolve_name

import numpy as np
from numpy.typing import DTypeLike

from onboard.config.modes import AnyConfig
from onboard.config.unheeded import unheeded
from onboard.imaging.flow import Survey
from onboard.stages.modes import mode_for


def survey(config: AnyConfig, dtype: DTypeLike | None = None) -> Survey:
    """Raises InputError where samples of this type, or the usual one, cannot be imaged."""
    if dtype is None:
        dtype = np.float32 if config.feed.domain == "real" else np.complex64
    found: Survey = resolve_name(mode_for(config.mode).survey)(config, dtype)
    return Survey(found.filters, unheeded(config) + found.warnings)
