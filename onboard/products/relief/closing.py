"""The picture that ends a run with a relief."""

import logging
from pathlib import Path

from onboard.errors import InputError
from onboard.products.export import export
from onboard.products.exports.relief.formats import FORMATS
from onboard.products.exports.relief.stored import StoredRelief
from onboard.products.exports.request import Request
from onboard.products.folder import RunFolder

log = logging.getLogger(__name__)


def draw_relief(folder: RunFolder, out: Path, items: int) -> dict[str, str]:
    """Draws it, or warns that there is nothing to draw. Returns lines for the user."""
    try:
        relief = StoredRelief(Request(folder))
        export(folder, out, formats=FORMATS)
    except InputError as error:
        log.warning("%s", error)
        return {}
    found = relief.obstacles()
    text = f"{len(found) or 'none'} seen above {relief.config.relief.obstacle_m:g} m"
    for top in found[:1]:
        text += (
            f"; the highest is {top.height_m:.1f} m, at {top.east_m:.0f} m east and "
            f"{top.north_m:.0f} m north"
        )
    return {"Obstacles": text}
