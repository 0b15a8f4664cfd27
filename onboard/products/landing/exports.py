"""A survey's files. Their writers are in exports/landing/."""

import logging
from pathlib import Path

from onboard.products.export import Format, export
from onboard.products.folder import RunFolder
from onboard.products.frames import stored_frames
from onboard.products.landing.shapes import stored_sites

log = logging.getLogger(__name__)

FORMATS = {
    ".npz": Format("landing.files:write_arrays", ("--leg",)),
    ".png": Format("landing.relief:write_relief", ("--leg",)),
    ".tif": Format("landing.raster:write_bands", ("--leg", "--area", "--pixel-m"), extra="maps"),
    ".geojson": Format("landing.files:write_sites", ()),
    ".toml": Format("landing.files:write_calibration", ("--leg",)),
}


def draw_survey(folder: RunFolder, out: Path, pulses: int) -> dict[str, str]:
    """The picture that ends a run, and a line on the sites."""
    if not stored_frames(folder):
        log.warning("nothing was surveyed")
        return {}
    sites = stored_sites(folder)
    export(folder, out, sites[0].leg if sites else None, formats=FORMATS)
    if not sites:
        return {"Sites": "none: no disc of landing.site_diameter_m is known to be clear"}
    best = sites[0]
    return {
        "Sites": f"{len(sites)}; the best lies {best.east_m:.1f} m east and {best.north_m:.1f} m "
        f"north, with a margin of {best.margin_m:.1f} m and a slope of {best.slope_deg:.1f}°"
    }
