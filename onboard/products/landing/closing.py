"""The picture that ends a landing survey."""

import logging
from pathlib import Path

from onboard.products.export import export
from onboard.products.exports.landing.formats import FORMATS
from onboard.products.folder import RunFolder
from onboard.products.frames import stored_frames
from onboard.products.landing.shapes import stored_sites
from onboard.products.places import place_in_words

log = logging.getLogger(__name__)


def draw_survey(folder: RunFolder, out: Path, pulses: int) -> dict[str, str]:
    """Draws it, or warns that there is nothing to draw. Returns lines for the user."""
    if not stored_frames(folder):
        log.warning("nothing was surveyed")
        return {}
    sites = stored_sites(folder)
    export(folder, out, sites[0].leg if sites else None, formats=FORMATS)
    if not sites:
        return {"Sites": "none: no disc of landing.site_diameter_m is known to be clear"}
    best = sites[0]
    place = place_in_words(folder, best.east_m, best.north_m)
    return {
        "Sites": f"{len(sites)}; the best lies at {place}, with a margin of {best.margin_m:.1f} m "
        f"and a slope of {best.slope_deg:.1f}°"
    }
