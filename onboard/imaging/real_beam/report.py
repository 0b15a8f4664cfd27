"""What the user is told of a real-beam job before its first frame."""

import numpy as np
from numpy.typing import DTypeLike

from onboard.config.modes.real_beam import RealBeamConfig
from onboard.errors import InputError
from onboard.imaging.flow import Survey
from onboard.imaging.real_beam.footprint import axis_samples

MAX_SIDE = 1024
MAX_WIDTH_CELLS = 256


def survey(config: RealBeamConfig, dtype: DTypeLike) -> Survey:
    scan, warnings = config.scan, []
    if max(scan.rows, scan.columns, *axis_samples(scan)) > MAX_SIDE:
        raise InputError(
            f"scan.rows and scan.columns may each be up to {MAX_SIDE}, and so may the number "
            "scanned times that side of scan.array"
        )
    if not 1 <= round(scan.beam_cells, 6) <= MAX_WIDTH_CELLS:
        raise InputError(f"scan.beamwidth_deg must be 1 to {MAX_WIDTH_CELLS} times scan.step_deg")
    if np.dtype(dtype).kind != "c":
        warnings.append("the samples are real: reflectors are taken to add in phase")
    sparsest = max(scan.row_step / scan.array[0], scan.column_step / scan.array[1])
    if sparsest > scan.beam_cells / 2 + 1e-6:
        warnings.append(
            "the scan has under two samples to a beamwidth, counting the array's: echoes will be "
            "taken for noise. Scan in smaller steps"
        )
    return Survey(warnings=warnings)


def check(config: RealBeamConfig) -> dict[str, str]:
    scan = config.scan
    last_m = scan.first_range_m + scan.range_step_m * ((scan.range_bins or 0) - 1)
    return {
        "Field": f"{scan.columns * scan.step_deg:g}° wide and {scan.rows * scan.step_deg:g}° high",
        "Range": f"from {scan.first_range_m:g} m"
        + (f" to {last_m:g} m" if scan.range_bins else ""),
        "Beam": f"{scan.beam_cells:.3g} cells wide, on {scan.array[0]} × {scan.array[1]} elements",
        "Solver": scan.solver,
    }
