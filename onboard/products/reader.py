"""Reads the legs of a run folder as they stand. A damaged piece costs only itself."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from logging import getLogger
from pathlib import Path

from onboard.errors import InputError
from onboard.imaging.flow import Item
from onboard.imaging.stripmap.headers import Piece
from onboard.products.folder import RunFolder
from onboard.products.pieces import StoredPiece
from onboard.products.scratch import Scratch
from onboard.products.strip import Strip, choose_leg, filled_strip

log = getLogger(__name__)


@dataclass(frozen=True)
class StoredLeg:
    """The pieces that one leg had when it was listed, in order."""

    pieces: list[StoredPiece]

    @property
    def grid(self) -> Piece:
        """The first header, for what all have in common."""
        return self.pieces[0].header

    @property
    def lines(self) -> range:
        end = max(piece.header.first_line + piece.shape[0] for piece in self.pieces)
        return range(self.grid.first_line, end)

    @property
    def columns(self) -> int:
        return self.pieces[0].shape[1]

    @property
    def length_m(self) -> float:
        return len(self.lines) * self.grid.azimuth_step_m

    def items(self) -> Iterator[Item[Piece]]:
        """Each sound piece, in a buffer that the next one overwrites."""
        buffer = Scratch()
        for piece in self.pieces:
            try:
                item = piece.read(buffer)
            except (OSError, ValueError) as error:
                _leave_out(piece.path, error)
            else:
                yield item

    def strip(self) -> Strip:
        return filled_strip(self.items(), self.grid, self.lines, self.columns)


def legs(folder: RunFolder) -> dict[int, StoredLeg]:
    """Every leg that has a piece, by number. No samples are read."""
    by_leg: dict[int, list[StoredPiece]] = {}
    for path in folder.pieces_path.glob("leg*/line*.npy"):
        try:
            piece = StoredPiece.open(path)
        except (OSError, ValueError) as error:
            _leave_out(path, error)
        else:
            by_leg.setdefault(piece.header.leg.number, []).append(piece)
    return {number: StoredLeg(_on_one_grid(by_leg[number])) for number in sorted(by_leg)}


def open_leg(folder: RunFolder, leg: int | None = None) -> StoredLeg:
    """One leg, by default the longest."""
    found = legs(folder)
    try:
        return found[choose_leg({number: found[number].length_m for number in found}, leg)]
    except InputError as error:
        raise InputError(f"{folder.path}: {error}") from None


def _on_one_grid(pieces: list[StoredPiece]) -> list[StoredPiece]:
    """In order, without any whose header differs from the others' in what they must share."""
    pieces = sorted(pieces, key=lambda piece: piece.header.first_line)
    [(usual, _)] = Counter(map(_grid, pieces)).most_common(1)
    for piece in pieces:
        if _grid(piece) != usual:
            _leave_out(piece.path, "it is not on the grid of its leg")
    return [piece for piece in pieces if _grid(piece) == usual]


def _grid(piece: StoredPiece) -> tuple:
    header = piece.header
    steps_m = header.azimuth_step_m, header.range_step_m
    return header.leg, header.side, header.first_range_m, steps_m, piece.shape[1]


def _leave_out(path: Path, cause: object) -> None:
    log.warning("%s is damaged and left out: %s", path, cause)
