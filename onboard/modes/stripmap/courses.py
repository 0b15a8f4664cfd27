"""Where each leg of a stored run was flown and when, and so which of its ground a map shows.

Places and directions are complex: east + 1j * north, on the run's local plane.
"""

import logging
import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.geometry.geodesy import Origin, to_local
from onboard.modes.stripmap.config import StripmapConfig
from onboard.modes.stripmap.pieces import StoredPiece
from onboard.products.export import Request
from onboard.products.map.index import read_index, read_track
from onboard.stream.headers import Piece

log = logging.getLogger(__name__)


class NothingImaged(InputError):
    """A run has no map, or none of what was chosen. Other runs may still be exported without it."""


@dataclass(frozen=True)
class Course:
    """One leg as straight chords, in the order of time."""

    times_s: NDArray  # [chord, (start, end)], on the pulses' clock
    places_m: NDArray  # [chord, (start, end)]
    to_beam: complex  # the rotation from the course to the beam's centre

    def direction(self, place_m: complex) -> complex:
        """The level unit vector along which the radar looked at a place."""
        return self._heading(int(abs(self.places_m.mean(axis=1) - place_m).argmin())) * self.to_beam

    def passed(self, places_m: NDArray, span_s: tuple[float, float]) -> NDArray:
        """Whether the aircraft came abeam of each place within a span of time.

        Ground beyond an end of the leg goes with that end.
        """
        kept = np.ones(places_m.shape, bool)
        for time_s, ahead in zip(span_s, (1, -1), strict=True):
            if self.times_s.min() < time_s < self.times_s.max():
                there_m = np.interp(time_s, self.times_s.ravel(), self.places_m.ravel())
                heading = self._heading(int(self.times_s[:, 1].searchsorted(time_s)))
                kept &= ahead * ((places_m - there_m) / heading).real >= 0
        return kept

    def may_have_passed(self, corners_m: NDArray, span_s: tuple[float, float]) -> bool:
        """Return False only if no ground between these corners was passed within the span."""
        halves_s = (span_s[0], math.inf), (-math.inf, span_s[1])
        return all(self.passed(corners_m, half_s).any() for half_s in halves_s)

    def _heading(self, chord: int) -> complex:
        return complex(np.exp(1j * np.angle(self.places_m[chord, 1] - self.places_m[chord, 0])))


class Courses:
    """The legs of one run that an export asks for. Files are read only when they are needed."""

    def __init__(self, request: Request[StripmapConfig], origin: Origin | None) -> None:
        self._request, self._origin = request, origin
        self._known: dict[int, Course] = {}

    def __getitem__(self, leg: int) -> Course:
        if leg not in self._known:
            self._known[leg] = self._course(leg)
        return self._known[leg]

    def chosen(self, imaged: Collection[int]) -> list[int]:
        """Of the legs that were imaged, those that pass --leg, --sortie and --time-s."""
        request, legs = self._request, sorted(imaged)
        if request.legs:
            legs = self._among("leg", request.legs, {leg: leg for leg in legs})
        if request.sorties:
            sorties = {leg: self._listed.get(leg, {}).get("sortie") for leg in sorted(imaged)}
            flown = self._among("sortie", request.sorties, sorties)
            if not (legs := [leg for leg in legs if leg in flown]):
                raise NothingImaged("no --leg that was named is in a --sortie that was named")
        if request.time_s:
            from_s, to_s = request.time_s
            times_s = {leg: self[leg].times_s[[0, -1], [0, 1]] for leg in legs}
            legs = [leg for leg, (start, end) in times_s.items() if start < to_s and end > from_s]
            if not legs:
                flown_s = np.array(list(times_s.values()))
                raise NothingImaged(
                    f"no leg was flown in --time-s {from_s:g},{to_s:g}: they lie between "
                    f"{flown_s.min():.1f} and {flown_s.max():.1f} s from the first pulse"
                )
        return legs

    def _among(
        self, noun: str, wanted: Collection[int], of_leg: dict[int, int | None]
    ) -> list[int]:
        """The legs whose number of this kind is wanted."""
        known = sorted({number for number in of_leg.values() if number is not None})
        legs = [leg for leg, number in of_leg.items() if number in wanted]
        if missing := sorted(set(wanted) - set(known)):
            others = f"the {noun}s are {', '.join(map(str, known))}"
            cause = f"there is no {noun} {' or '.join(map(str, missing))}; " + (
                others if known else "the run lists none, since its nav told of no arming"
            )
            if not legs or not self._request.is_one_of_several:
                raise NothingImaged(cause)
            log.warning("%s: %s", self._request.folder.path, cause)
        return legs

    def _course(self, leg: int) -> Course:
        piece = self._header(leg)
        side = piece.side if piece else self._request.config.radar.side
        squint_rad = math.radians(piece.quality.squint_deg) if piece else 0.0
        to_beam = complex(np.exp(-1j * side * (math.pi / 2 - squint_rad)))
        if leg in self._chords:
            return Course(*self._chords[leg], to_beam)
        if piece is None:
            raise InputError(f"{self._request.folder.path} does not say where leg {leg} was flown")
        line, listed = piece.leg, self._listed.get(leg)
        if listed:
            length_m, end_s = listed["length_m"], listed["end_s"]
        else:
            last = self._header(leg, last=True) or piece
            # The last piece begins within an aperture of the leg's end.
            length_m = last.flown_m[1] if last.flown_m else last.first_line * last.azimuth_step_m
            length_m = max(length_m, line.speed_m_s)
            end_s = line.start_s + length_m / line.speed_m_s
        east_m, north_m = line.ground_m(np.array([[0, length_m]]), np.zeros(()))
        return Course(np.array([[line.start_s, end_s]]), east_m + 1j * north_m, to_beam)

    def _header(self, leg: int, last: bool = False) -> Piece | None:
        """The header of a leg's first or last sound piece."""
        paths = self._request.folder.pieces_path.glob(f"leg{leg}/line*.npy")
        with suppress(ValueError):
            for path in sorted(paths, key=lambda path: int(path.stem[4:]), reverse=last):
                with suppress(OSError, ValueError):
                    return StoredPiece.open(path).header
        return None

    @cached_property
    def _listed(self) -> dict[int, dict]:
        """The legs in the summary. A run that is going, or one of release 1.0, may lack some."""
        return {leg["number"]: leg for leg in self._request.folder.summary().get("legs_flown", ())}

    @cached_property
    def _chords(self) -> dict[int, tuple[NDArray, NDArray]]:
        """The times and places of each leg that had looks, and so may bend."""
        tiles_path = self._request.folder.tiles_path
        if not self._request.config.image.azimuth_resolution_m:
            return {}
        track = sorted(
            (flown for flown in read_track(tiles_path) if flown.speed_m_s > 0),
            key=lambda flown: flown.time_s,
        )
        x, y = np.reshape([(flown.start, flown.end) for flown in track], (-1, 2, 2)).T
        index = read_index(tiles_path)
        if self._origin and not (index and index.frame == "local"):
            x, y = to_local(self._origin, y, x)
        places_m = (x + 1j * y).T
        legs, ends_s, speeds_m_s = np.reshape(
            [(flown.leg, flown.time_s, flown.speed_m_s) for flown in track], (-1, 3)
        ).T
        starts_s = ends_s - abs(places_m[:, 1] - places_m[:, 0]) / speeds_m_s
        times_s = np.column_stack([starts_s, ends_s])
        return {int(leg): (times_s[legs == leg], places_m[legs == leg]) for leg in np.unique(legs)}
