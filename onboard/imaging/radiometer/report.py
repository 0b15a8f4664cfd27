"""What the user is told of a radiometer's job before its first frame."""

from numpy.typing import DTypeLike

from onboard.config.modes.radiometer import RadiometerConfig
from onboard.config.named_files import camera
from onboard.config.named_files.beam import known_scene_k, measured_beam
from onboard.errors import InputError
from onboard.imaging.flow import Survey
from onboard.imaging.radiometer.calibration import MAX_BEAM_CELLS
from onboard.imaging.radiometer.limits import refuse_oversize, refuse_wider_beam


def survey(config: RadiometerConfig, dtype: DTypeLike) -> Survey:
    scan = config.scan
    if config.beam.known_scene:
        refuse_wider_beam(scan, MAX_BEAM_CELLS, "a beam found from a known scene")
    refuse_oversize(scan)
    if scan.antennas == 2 and scan.rows != scan.columns:
        raise InputError("scan.antennas = 2 needs a square field: scan.rows = scan.columns")
    for read in (measured_beam, known_scene_k, camera.camera_picture):
        read(config)
    skips = "scan.row_step skips more than a beamwidth: small things between the rows are missed"
    return Survey(warnings=[skips] if scan.row_step > max(round(scan.beam_cells, 6), 1) else [])


def check(config: RadiometerConfig) -> dict[str, str]:
    scan, beam = config.scan, config.beam
    origin = f"from {beam.file}" if beam.file else "Gaussian"
    return {
        "Field": f"{scan.columns * scan.step_deg:g}° wide and {scan.rows * scan.step_deg:g}° high, "
        f"scanned in {1 / config.feed.rate_hz:.3g} s",
        "Beam": f"{scan.beam_cells:.3g} steps wide, "
        + (f"estimated ({beam.estimate})" if beam.estimate else origin),
        "Lag": f"{scan.lag_s / scan.dwell_s:.3g} steps",
        "Solver": scan.solver,
    }
