"""The memory that the real beam needs."""

from onboard.config.modes.real_beam import RadarScan, RealBeamConfig
from onboard.imaging import framewise
from onboard.imaging.flow import Footprint
from onboard.imaging.solver.reflectors import MOST_POINTS


def footprint(config: RealBeamConfig) -> Footprint:
    scan, margins = config.scan, 2 * round(config.scan.beam_cells + 1)
    cells, samples = (scan.rows + margins) * (scan.columns + margins), axis_samples(scan)
    copies = 3 * MOST_POINTS + (5 * scan.channels if scan.solver == "fft" else 0)
    side = max(scan.rows + margins, scan.columns + margins, *samples)
    working_bytes = 16 * (copies * cells + 16 * side**2) + config.feed.item_bytes
    values = scan.rows * scan.columns * (scan.range_bins or 0) + scan.positions
    return framewise.footprint(config.feed.item_bytes, values, working_bytes)


def axis_samples(scan: RadarScan) -> tuple[int, int]:
    """Of one range bin, down and across: beam positions times elements."""
    return scan.array[0] * scan.scanned_rows, scan.array[1] * scan.scanned_columns
