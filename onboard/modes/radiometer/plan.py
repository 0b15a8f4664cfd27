"""What follows from a radiometer's config: its memory and what the user is told first."""

from numpy.typing import DTypeLike

from onboard.errors import InputError
from onboard.modes.radiometer import files
from onboard.modes.radiometer.beam_estimation import MAX_BEAM_CELLS
from onboard.modes.radiometer.config import (
    MAX_WIDTH_CELLS,
    RadiometerConfig,
    refuse_oversize,
    refuse_wider_beam,
)
from onboard.modes.radiometer.files import band_beams, known_scene_k
from onboard.modes.radiometer.model import MOST_TERMS, reach_cells
from onboard.stream import framewise
from onboard.stream.step import SCIPY_MIB, Footprint, Preflight

_SPECTRUM_BYTES = 4 << 20


def preflight(config: RadiometerConfig, dtype: DTypeLike) -> Preflight:
    """Refuse a scan beyond the limits or a file that cannot be read, and warn of sparse rows."""
    scan = config.scan
    if config.beam.known_scene:
        refuse_wider_beam(scan, MAX_BEAM_CELLS, "a beam found from a known scene")
    refuse_oversize(scan)
    if scan.antennas == 2 and scan.rows != scan.columns:
        raise InputError("scan.antennas = 2 needs a square field: scan.rows = scan.columns")
    for band, own in zip(config.scan.bands, config.band_scans, strict=False):
        if round(own.beam_cells, 6) > MAX_WIDTH_CELLS:
            raise InputError(
                f"the beamwidth_deg of band {band.name} is {own.beam_cells:g} times "
                f"scan.step_deg, and a beam may span {MAX_WIDTH_CELLS} steps"
            )
    for read in (band_beams, known_scene_k, files.camera_picture):
        read(config)
    skips = "scan.row_step skips more than a beamwidth: small things between the rows are missed"
    narrowest = min(round(own.beam_cells, 6) for own in config.band_scans)
    return Preflight(warnings=[skips] if scan.row_step > max(narrowest, 1) else [])


def check(config: RadiometerConfig) -> dict[str, str]:
    """The lines that `onboard check` prints, by their labels."""
    scan, estimate = config.scan, config.beam.estimate
    sources = [(f"Beam, {band.name}", band.beam_file) for band in config.scan.bands]
    beams = {}
    for (label, file), own in zip(
        sources or [("Beam", config.beam.file)], config.band_scans, strict=True
    ):
        origin = f"estimated ({estimate})" if estimate else f"from {file}" if file else "Gaussian"
        beams[label] = f"{own.beam_cells:.3g} steps wide, {origin}"
    return {
        "Field": f"{scan.columns * scan.step_deg:g}° wide and {scan.rows * scan.step_deg:g}° high, "
        f"scanned in {1 / config.feed.rate_hz:.3g} s",
        **beams,
        "Lag": f"{scan.lag_s / scan.dwell_s:.3g} steps",
        "Solver": scan.solver,
    }


def footprint(config: RadiometerConfig) -> Footprint:
    scan, beam = config.scan, config.beam
    widest = max(own.beam_cells for own in config.band_scans)
    side = max(scan.rows, scan.columns) + round(widest) + 2
    is_measured = beam.file or beam.estimate or any(band.beam_file for band in config.scan.bands)
    terms = MOST_TERMS if is_measured else 1
    values = 2 * scan.rows * scan.columns + 4
    working_bytes = _SPECTRUM_BYTES + 8 * side**2 * (52 + 8 * terms * scan.antennas)
    if beam.estimate:
        values += (2 * reach_cells(2 * widest) + 1) ** 2
    if beam.known_scene:
        working_bytes += 8 * 6 * (2 * reach_cells(scan.beam_cells) + 1) ** 4
    if config.camera.picture:
        values += files.PICTURE_SIDE**2
        working_bytes += 64 * files.PICTURE_SIDE**2
    if scan.bands:  # the first is given twice
        values *= len(config.scan.bands) + 1
    return framewise.footprint(config.feed.item_bytes, values, working_bytes + (SCIPY_MIB << 20))
