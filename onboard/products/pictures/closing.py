"""The picture that ends a stripmap run."""

import logging
from pathlib import Path

from onboard.products.atomic import atomic_write
from onboard.products.folder import RunFolder
from onboard.products.pictures.leg import write_picture
from onboard.products.reader import legs
from onboard.products.shortfalls import NO_ECHO, short_flight

log = logging.getLogger(__name__)


def draw_strip(folder: RunFolder, out: Path, pulses: int) -> dict[str, str]:
    """Draws it, or warns that there is nothing to draw. Returns lines for the user."""
    found = legs(folder).values()
    if not any(item.samples.any() for leg in found for item in leg.items()):
        log.warning("%s", NO_ECHO if found else "nothing was imaged")
        return {}
    longest = max(found, key=lambda leg: leg.length_m)
    line, range_m = longest.grid.leg, longest.grid.range_m(longest.columns)
    if text := short_flight(folder.radar_config, pulses, line.speed_m_s, range_m):
        log.warning("%s", text)
    with atomic_write(out) as file:
        write_picture(longest, file)
    several = f"{len(found)}; the picture shows the longest, leg {line.number}"
    return {"Legs": several} if len(found) > 1 else {}
