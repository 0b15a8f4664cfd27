"""All the legs of a run, read back from its folder piece by piece and combined.

Only the hazards and each section's rows are kept in memory. The rest stays on the disk.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.modes.landing.circuit import Combined, combine
from onboard.modes.landing.config import LandingConfig
from onboard.modes.landing.ground import Cells, Ground, Reason
from onboard.modes.landing.sites import SeenHazards
from onboard.modes.landing.store import read_ground, read_sections
from onboard.products.folder import RunFolder, choose_leg
from onboard.products.frames import stored_frames

MOST_LEGS = 8  # that are combined at one place; the hazards of all the others count too
_PIECE_M, _CONTEXT_M = 60.0, 15.0  # of an export, over which the legs' offsets are fitted


class Survey:
    """An index of a run's stored sections, from which any part of the ground can be read."""

    def __init__(self, folder: RunFolder, config: LandingConfig) -> None:
        self._folder, self._config = folder, config
        self._hazards = SeenHazards()
        self.legs: dict[int, Cells] = {}  # the whole grid of each, by its number
        self._rows: dict[int, dict[int, range]] = {}  # by leg, and then by section

    def load(self) -> "Survey":
        """Take in all that the folder holds."""
        for number, section in read_sections(self._folder, stored_frames(self._folder)):
            self.add(section, number)
        return self

    def add(self, section: Ground, number: int | None) -> None:
        """Note a section, which is stored as frame `number` unless the disk refused it."""
        self._hazards.add(section)
        if number is not None:
            cells, leg = section.cells, section.cells.leg.number
            first_row = min(cells.first_row, self.legs.get(leg, cells).first_row)
            self.legs[leg] = cells.with_rows(first_row, cells.stop_row)
            self._rows.setdefault(leg, {})[number] = range(cells.first_row, cells.stop_row)

    def leg(self, number: int | None, says_which: bool = False) -> Cells:
        """The whole grid of this leg, or else of the longest. `says_which` warns of that choice."""
        lengths_m = {leg: it.rows * it.cell_m for leg, it in self.legs.items()}
        if number is None and not says_which:
            number = max(lengths_m, key=lengths_m.__getitem__, default=None)
        try:
            return self.legs[choose_leg(lengths_m, number)]
        except InputError as error:
            raise InputError(f"{self._folder.path}: {error}") from None

    def sections(self, cells: Cells) -> list[int]:
        """The numbers of the frames of their own leg that hold some of these cells."""
        rows = self._rows.get(cells.leg.number, {}).items()
        return [n for n, it in rows if it.start < cells.stop_row and it.stop > cells.first_row]

    def read(self, cells: Cells) -> Ground:
        """What their own leg measured of these cells."""
        return read_ground(self._folder, self.sections(cells), cells)

    def others(self, cells: Cells) -> list[Cells]:
        """The parts of the latest other legs that may overlap these cells."""
        corners_m = cells.corners_m()
        legs = (it for leg, it in reversed(self.legs.items()) if leg != cells.leg.number)
        parts = filter(None, (it.rows_around(*corners_m) for it in legs))
        return list(islice(parts, MOST_LEGS - 1))

    def combined(self, own: Ground, others: Iterable[Cells]) -> Combined:
        """One leg's ground with what these `others` measured, and with every leg's hazards."""
        if (own.reason == Reason.UNRECORDED).any():  # so it is not known what may be cleared
            others = ()
        found = combine(own, map(self.read, others), self._config)
        return replace(found, ground=self._hazards.marked(found.ground))

    def exported(self, cells: Cells, alone: bool) -> tuple[Ground, NDArray]:
        """The ground of these cells and its total error, combined unless their leg is `alone`."""
        ground, total_m = Ground.unknown(cells), np.full(cells.shape, np.nan, np.float32)
        for piece, around in self._pieces(cells):
            found = self.combined(self.read(around), () if alone else self.others(around))
            ground.paste(found.ground.on(piece))
            total_m[cells.shared(piece)] = found.total_error_m[around.shared(piece)]
        return ground, total_m

    def _pieces(self, cells: Cells) -> Iterator[tuple[Cells, Cells]]:
        """Runs of rows, each with its context. They are the same whichever cells are asked for."""
        rows, context = (round(it / cells.cell_m) for it in (_PIECE_M, _CONTEXT_M))
        for first in range(cells.first_row // rows * rows, cells.stop_row, rows):
            piece = cells.with_rows(max(first, cells.first_row), min(first + rows, cells.stop_row))
            yield piece, cells.with_rows(first - context, first + rows + context)


def leg_ground(folder: RunFolder, config: LandingConfig, leg: int | None) -> tuple[Ground, NDArray]:
    """One leg's own ground, or else all legs' on the longest one's cells, and its total error."""
    survey = Survey(folder, config).load()
    return survey.exported(survey.leg(leg), alone=leg is not None)
