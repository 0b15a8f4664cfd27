"""Sections of ground in the run folder: one frame each, numbered as they came."""

from collections import Counter
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.imaging.flow import Item
from onboard.imaging.landing.ground import Cells, Ground
from onboard.imaging.landing.headers import Section
from onboard.imaging.landing.seen import SeenHazards
from onboard.products.folder import RunFolder
from onboard.products.frames import read_frame, store_frame, stored_frames
from onboard.products.strip import choose_leg


def store_section(
    folder: RunFolder, number: int, item: Item[Section], counters: Counter[str]
) -> None:
    cells = np.frombuffer(msgspec.json.encode(item.header.cells), np.uint8)
    arrays = {"cells": cells, "layers": item.samples, "level_sums": item.header.level_sums}
    store_frame(folder, number, arrays, counters)


def read_ground(folder: RunFolder, numbers: Iterable[int], cells: Cells) -> Ground:
    """These cells, from these sections of their leg. A damaged section is unknown ground."""
    ground = Ground.unknown(cells)
    for section in _sections(folder, numbers):
        ground.paste(section)
    return ground


def stored_hazards(folder: RunFolder) -> SeenHazards:
    seen = SeenHazards()
    for section in _sections(folder, stored_frames(folder)):
        seen.add(section)
    return seen


def leg_sections(folder: RunFolder, leg: int | None) -> dict[int, Cells]:
    """By number, the sections of one leg: by default the longest."""
    legs: dict[int, dict[int, Cells]] = {}
    for number in stored_frames(folder):
        if arrays := read_frame(folder, number, "cells"):
            cells = _cells(arrays)
            legs.setdefault(cells.leg.number, {})[number] = cells
    lengths_m = {n: sum(it.rows * it.cell_m for it in legs[n].values()) for n in sorted(legs)}
    try:
        return legs[choose_leg(lengths_m, leg)]
    except InputError as error:
        raise InputError(f"{folder.path}: {error}") from None


def leg_ground(folder: RunFolder, leg: int | None) -> Ground:
    """What one leg measured, with the hazards that the others saw."""
    sections = leg_sections(folder, leg)
    first, last = sections[min(sections)], sections[max(sections)]
    ground = read_ground(folder, sections, first.with_rows(first.first_row, last.stop_row))
    return stored_hazards(folder).marked(ground)


def _sections(folder: RunFolder, numbers: Iterable[int]) -> Iterator[Ground]:
    for number in numbers:
        if arrays := read_frame(folder, number, "cells", "layers"):
            yield Ground(_cells(arrays), arrays["layers"])


def _cells(arrays: dict[str, NDArray]) -> Cells:
    return msgspec.json.decode(arrays["cells"].tobytes(), type=Cells)
