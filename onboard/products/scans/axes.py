"""Where a scan's cells lie, seen from the antenna. Row 0 is the top, and column 0 the left."""

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.real_beam import RadarScan
from onboard.config.tables.scan import Scan


def azimuth_deg(scan: Scan) -> NDArray:
    """Of each column, right of the field's middle."""
    return (np.arange(scan.columns) - (scan.columns - 1) / 2) * scan.step_deg


def elevation_deg(scan: Scan) -> NDArray:
    """Of each row, above the field's middle."""
    return ((scan.rows - 1) / 2 - np.arange(scan.rows)) * scan.step_deg


def range_m(scan: RadarScan) -> NDArray:
    """Of each bin. A run's config always states their number."""
    assert scan.range_bins
    return scan.first_range_m + np.arange(scan.range_bins) * scan.range_step_m
