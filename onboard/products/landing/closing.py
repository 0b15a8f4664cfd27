"""The picture that ends a landing survey."""

import logging
from pathlib import Path

import numpy as np

from onboard.products.export import export
from onboard.products.exports.landing.formats import FORMATS
from onboard.products.folder import RunFolder
from onboard.products.frames import read_frame, stored_frames
from onboard.products.landing.shapes import stored_sites

log = logging.getLogger(__name__)


def draw_survey(folder: RunFolder, out: Path, pulses: int) -> dict[str, str]:
    """Draws it, or warns that there is nothing to draw. Returns lines for the user."""
    if not stored_frames(folder):
        log.warning("nothing was surveyed")
        return {}
    sites = stored_sites(folder)
    export(folder, out, sites[0].leg if sites else None, formats=FORMATS)
    if not sites:
        if not _has_heights(folder):
            log.warning(
                "no height was measured: check that both channels arrive, antenna 0's first, "
                "and that [interferometer] and platform.height_m are right"
            )
        return {"Sites": "none: no disc of landing.site_diameter_m is known to be clear"}
    best = sites[0]
    return {
        "Sites": f"{len(sites)}; the best lies {best.east_m:.1f} m east and {best.north_m:.1f} m "
        f"north, with a margin of {best.margin_m:.1f} m and a slope of {best.slope_deg:.1f}°"
    }


def _has_heights(folder: RunFolder) -> bool:
    frames = (read_frame(folder, number, "layers") for number in stored_frames(folder))
    return any(np.isfinite(frame["layers"][0]).any() for frame in frames if frame)
