"""What follows from a real-beam config: its memory and what the user is told first."""

import math

import numpy as np
from numpy.typing import DTypeLike

from onboard.config.image import Relief
from onboard.dsp.sparse import MOST_POINTS
from onboard.errors import InputError
from onboard.modes.real_beam.config import RadarScan, RealBeamConfig
from onboard.modes.real_beam.pattern import cuts
from onboard.stream import framewise
from onboard.stream.points import POINT_BYTES, TILER_BYTES
from onboard.stream.step import Footprint, Preflight

MAX_SIDE = 1024
MAX_WIDTH_CELLS = 256
CLOUD_POINTS = 1 << 16  # beyond them, a frame keeps its highest
MOST_GROWTH = 1.6  # of each side of the field and of the ranges, as the aircraft moves in a frame
_SPARE_BYTES = 24 << 20  # for the parts of a frame that are worked on together


def footprint(config: RealBeamConfig) -> Footprint:
    if config.platform:
        return _flown_footprint(config)
    scan, margins = config.scan, 2 * round(config.scan.beam_cells + 1)
    cells, samples = (scan.rows + margins) * (scan.columns + margins), _axis_samples(scan)
    copies = 3 * MOST_POINTS + (5 * scan.channels if scan.solver == "fft" else 0)
    side = max(scan.rows + margins, scan.columns + margins, *samples)
    working_bytes = 16 * (copies * cells + 16 * side**2) + 2 * config.feed.item_bytes
    # No `_SPARE_BYTES`: PROCESSES_MIB allows as much for kernels, which these steps do not load.
    values = scan.rows * scan.columns * (scan.range_bins or 0) + scan.positions
    return framewise.footprint(config.feed.item_bytes, values, working_bytes)


def _flown_footprint(config: RealBeamConfig) -> Footprint:
    scan = config.scan
    cells = MOST_GROWTH**3 * scan.rows * scan.columns * (scan.range_bins or 0)
    return Footprint(
        batch=1,
        accumulated_bytes=config.feed.item_bytes,
        focused_bytes=CLOUD_POINTS * POINT_BYTES,
        working_bytes=int(20 * cells) + 2 * _SPARE_BYTES + TILER_BYTES,
    )


def _axis_samples(scan: RadarScan) -> tuple[int, int]:
    """The samples of one range bin, down and across: beam positions times elements."""
    return scan.array[0] * scan.scanned_rows, scan.array[1] * scan.scanned_columns


def preflight(config: RealBeamConfig, dtype: DTypeLike) -> Preflight:
    """Refuse a scan beyond the limits, and warn of real samples or too coarse a scan."""
    scan, warnings = config.scan, []
    if max(scan.rows, scan.columns, *_axis_samples(scan)) > MAX_SIDE:
        raise InputError(
            f"scan.rows and scan.columns may each be up to {MAX_SIDE}, and so may the number "
            "scanned times that side of scan.array"
        )
    if not 1 <= round(scan.beam_cells, 6) <= MAX_WIDTH_CELLS:
        raise InputError(f"scan.beamwidth_deg must be 1 to {MAX_WIDTH_CELLS} times scan.step_deg")
    cuts(scan)  # reads scan.beam_file
    is_real = np.dtype(dtype).kind != "c"
    if is_real and scan.samples == "amplitude":
        in_phase = scan.solver != "auto" and not config.platform
        warnings.append(
            "the samples are real: reflectors are taken to add in phase"
            if in_phase
            else 'the samples are real, and taken as amplitudes: else set scan.samples = "power"'
        )
    if config.platform:
        return Preflight(warnings=warnings + _flight_warnings(config))
    aimed = scan.azimuth_deg or scan.depression_deg or scan.back_and_forth
    if aimed or config.relief != Relief() or config.simulation.masts:
        warnings.append(
            "with no [platform], real beam ignores scan.azimuth_deg, scan.depression_deg, "
            "scan.back_and_forth, [relief] and simulation.masts"
        )
    sparsest = max(scan.row_step / scan.array[0], scan.column_step / scan.array[1])
    if sparsest > scan.beam_cells / 2 + 1e-6:
        warnings.append(
            "the scan has under two samples to a beamwidth, counting the array's: echoes will be "
            "taken for noise. Scan in smaller steps"
        )
    return Preflight(warnings=warnings)


def _flight_warnings(config: RealBeamConfig) -> list[str]:
    """Refuse a scan that cannot give heights, and warn of a solver that is not used."""
    scan = config.scan
    if min(scan.rows, scan.columns) < 2 * scan.beam_cells:
        raise InputError("heights need a field two beams high and wide: else leave out [platform]")
    if scan.beam_cells < 3 * max(scan.row_step, scan.column_step) - 1e-6:
        raise InputError("heights need three beam positions to a beamwidth, each way")
    if abs(scan.depression_deg) + scan.rows * scan.step_deg / 2 > 70:
        raise InputError("heights need a field within 70° of the wings' plane")
    warnings = [] if scan.solver == "auto" else ["with [platform], real beam ignores scan.solver"]
    lowest_deg = scan.depression_deg + scan.rows * scan.step_deg / 2
    last_m = scan.first_range_m + scan.range_step_m * (scan.range_bins or math.inf)
    height_m = config.platform and config.platform.height_m
    if height_m and last_m * math.sin(math.radians(lowest_deg)) < height_m:
        warnings.append(
            f"in level flight at {height_m:g} m the scan does not reach the ground, so only what "
            "rises into it is measured: raise scan.depression_deg or scan.range_bins"
        )
    return warnings


def check(config: RealBeamConfig) -> dict[str, str]:
    """The lines that `onboard check` prints, by their labels."""
    scan = config.scan
    last_m = scan.first_range_m + scan.range_step_m * ((scan.range_bins or 0) - 1)
    return {
        "Field": f"{scan.columns * scan.step_deg:g}° wide and {scan.rows * scan.step_deg:g}° high",
        "Range": f"from {scan.first_range_m:g} m"
        + (f" to {last_m:g} m" if scan.range_bins else ""),
        "Beam": f"{scan.beam_cells:.3g} cells wide, on {scan.array[0]} × {scan.array[1]} elements",
        "Solver": "heights, by power" if config.platform else scan.solver,
    }
