"""The picture that ends a run with a relief."""

import logging
from pathlib import Path

from onboard.errors import InputError
from onboard.products.export import export
from onboard.products.exports.relief.formats import FORMATS
from onboard.products.exports.relief.stored import StoredRelief
from onboard.products.exports.request import Request
from onboard.products.folder import RunFolder
from onboard.products.places import place_in_words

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
        place = place_in_words(folder, top.east_m, top.north_m)
        text += f"; the highest is {top.height_m:.1f} m, at {place}"
    return {"Obstacles": text}
