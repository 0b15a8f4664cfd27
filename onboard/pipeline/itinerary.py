"""The sorties and legs of a run: as ingest keeps them, and as the summary lists them."""

import math

import msgspec
from msgspec.structs import replace

from onboard.geometry.leg import Stretch
from onboard.nav.sorties import Sortie, sortie_at
from onboard.pipeline.reports import LegSummary, SortieSummary

MAX_LEGS = 1000  # that are listed, since the list is part of every commit


class _Flown(msgspec.Struct, frozen=True, array_like=True):
    """A leg, as far as its pulses have been placed."""

    number: int
    start_s: float
    end_s: float
    heading_rad: float
    length_m: float
    height_m: float


class Phase(msgspec.Struct, frozen=True):
    """How far the day has come since power-on, which decides whether a silence is a fault."""

    has_samples: bool = False  # some have come
    has_position: bool = False
    is_flying: bool = False  # armed or moving
    has_landed: bool = False

    @property
    def awaited(self) -> set[str]:
        """The conditions that stand for something that has never come."""
        came = {"no_samples": self.has_samples, "no_position": self.has_position}
        return {name for name, has_come in came.items() if not has_come}

    @property
    def excused(self) -> set[str]:
        """The conditions that are no fault just now."""
        if self.is_flying:
            return set()
        return self.awaited | {"no_samples"} if self.has_landed else self.awaited


class Itinerary(msgspec.Struct, frozen=True):
    """The part of ingest's checkpoint that says what has been flown."""

    sorties: list[Sortie] = []
    legs: list[_Flown] = []
    landings: int = 0  # how many sorties are over, with all of their pulses passed on

    @property
    def next_landing_s(self) -> float:
        """When the first sortie that is not yet counted landed, or infinity if it has not."""
        return self.sorties[self.landings].end_s if self.landings < len(self.sorties) else math.inf

    def with_stretch(self, stretch: Stretch, end_s: float) -> "Itinerary":
        """Return the itinerary with the stretch added to its leg, which lasts until `end_s`."""
        leg, legs = stretch.leg, self.legs
        if legs and legs[-1].number == leg.number:
            legs = legs[:-1]
        if not len(stretch.along_m) or len(legs) >= MAX_LEGS:
            return self
        length_m = float(stretch.along_m[-1])
        # A live leg's line is chosen from its first seconds, and the track may bear away from it.
        right_m = 0.0 if stretch.offsets_m is None else float(stretch.offsets_m[-1, 0])
        heading_rad = leg.heading_rad + math.atan2(right_m, max(length_m, 1e-9))
        flown = _Flown(
            leg.number, leg.start_s, end_s, heading_rad, math.hypot(length_m, right_m), leg.height_m
        )
        return replace(self, legs=[*legs, flown])

    def listed_sorties(self, saved: int) -> list[SortieSummary]:
        """List the sorties, of which the first `saved` are safe on the device."""
        return [
            SortieSummary(
                number=number,
                armed_s=round(sortie.armed_s, 3),
                disarmed_s=None if sortie.disarmed_s is None else round(sortie.disarmed_s, 3),
                saved=number < saved,
            )
            for number, sortie in enumerate(self.sorties)
        ]

    def listed_legs(self) -> list[LegSummary]:
        return [
            LegSummary(
                number=leg.number,
                sortie=sortie_at(self.sorties, leg.start_s, leg.end_s),
                start_s=round(leg.start_s, 3),
                end_s=round(leg.end_s, 3),
                heading_deg=round(math.degrees(leg.heading_rad) % 360, 2) % 360,
                length_m=round(leg.length_m, 2),
                height_m=round(leg.height_m, 2),
            )
            for leg in self.legs
        ]
