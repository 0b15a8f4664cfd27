"""The largest passive scans that are restored, by a radiometer or in stereo."""

from onboard.config.tables.scan import PassiveScan
from onboard.errors import InputError

MAX_SIDE = 1024
MAX_WIDTH_CELLS = 64
MAX_LAG_DWELLS = 1000


def refuse_oversize(scan: PassiveScan) -> None:
    if max(scan.rows, scan.columns) > MAX_SIDE:
        raise InputError(f"scan.rows and scan.columns may each be up to {MAX_SIDE}")
    if scan.lag_s > MAX_LAG_DWELLS * scan.dwell_s:
        raise InputError(f"scan.lag_s may be up to {MAX_LAG_DWELLS} times scan.dwell_s")
    refuse_wider_beam(scan, MAX_WIDTH_CELLS, "a beam")


def refuse_wider_beam(scan: PassiveScan, most_cells: int, kind: str) -> None:
    if round(scan.beam_cells, 6) > most_cells:
        raise InputError(
            f"scan.beamwidth_deg is {scan.beam_cells:g} times scan.step_deg, and {kind} may span "
            f"{most_cells} steps"
        )
