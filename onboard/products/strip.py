"""Joins pieces into the strip of one leg."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from logging import getLogger

import numpy as np
from numpy.typing import NDArray

from onboard.config.leg import Leg
from onboard.errors import InputError
from onboard.imaging.flow import Item
from onboard.imaging.stripmap.headers import Piece
from onboard.products.ground import ground_range_m

log = getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Strip:
    """The complex image of one leg, whole in memory. Where pieces are missing it is zero."""

    image: NDArray  # [azimuth, range], complex64
    azimuth_m: NDArray  # along the leg, from its first pulse
    range_m: NDArray  # slant range at closest approach
    leg: Leg
    side: int  # +1 right of the track, -1 left

    @classmethod
    def from_pieces(cls, pieces: Iterable[Item[Piece]], leg: int | None = None) -> "Strip":
        """Join the pieces of `leg`, by default the longest. Their source may reuse its buffers."""
        by_leg: dict[int, list[Item[Piece]]] = {}
        for item in pieces:
            kept = by_leg.setdefault(item.header.leg.number, [])
            if leg in (None, item.header.leg.number):
                kept.append(Item(item.header, item.samples.copy()))
        lengths_m = {
            number: len(_lines(items)) * items[0].header.azimuth_step_m if items else 0.0
            for number, items in by_leg.items()
        }
        items = by_leg[choose_leg(lengths_m, leg)]
        return cls.join(items, items[0].header, _lines(items), items[0].samples.shape[1])

    @classmethod
    def join(
        cls, pieces: Iterable[Item[Piece]], grid: Piece, lines: range, columns: int
    ) -> "Strip":
        """Fill `lines` from pieces that lie within them, on the grid of the piece `grid`."""
        image = np.zeros((len(lines), columns), np.complex64)
        for item in pieces:
            row = item.header.first_line - lines.start
            image[row : row + len(item.samples)] = item.samples
        azimuth_m = np.arange(lines.start, lines.stop) * grid.azimuth_step_m
        return cls(image, azimuth_m, grid.range_m(columns), grid.leg, grid.side)

    @property
    def east_m(self) -> NDArray:
        """[azimuth, range], computed at each use."""
        return pixel_places_m(self.leg, self.side, self.azimuth_m, self.range_m)[0]

    @property
    def north_m(self) -> NDArray:
        """[azimuth, range], computed at each use."""
        return pixel_places_m(self.leg, self.side, self.azimuth_m, self.range_m)[1]


def pixel_places_m(
    leg: Leg, side: int, azimuth_m: NDArray, range_m: NDArray
) -> tuple[NDArray, NDArray]:
    """East and north of each [azimuth, range] on level ground."""
    return leg.ground_m(azimuth_m[:, None], side * ground_range_m(range_m, leg.height_m))


def choose_leg(lengths_m: Mapping[int, float], wanted: int | None) -> int:
    """The leg that is wanted, or else the longest."""
    if not lengths_m:
        raise InputError("there is no image: no piece of a strip was made")
    numbers = ", ".join(map(str, sorted(lengths_m)))
    if wanted is None:
        wanted = max(lengths_m, key=lambda number: lengths_m[number])
        if len(lengths_m) > 1:
            log.warning("there are legs %s; taking the longest, leg %d", numbers, wanted)
    if wanted not in lengths_m:
        raise InputError(f"there is no leg {wanted}; the legs are {numbers}")
    return wanted


def _lines(items: list[Item[Piece]]) -> range:
    first = min(item.header.first_line for item in items)
    return range(first, max(item.header.first_line + len(item.samples) for item in items))
