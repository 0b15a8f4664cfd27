"""Cuts a track into legs, and works out where each pulse lies on its leg."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.timing import Timing
from onboard.geometry.geodesy import Origin
from onboard.geometry.leg import Leg, Stretch, leg_coordinates
from onboard.nav.curves import CHORD_S, Course, chords_m, find_curved_legs, turns_off
from onboard.nav.legs import LegRules, facing, find_legs, strays
from onboard.nav.off_leg import reasons
from onboard.nav.screening import BROKEN, JOIN, POSITION, TIME
from onboard.nav.track import Track, unbroken

LOOKAHEAD_S = 12.0  # of live track, from which a new leg's line is chosen
CURVED_LOOKAHEAD_S = 3.0  # where the focusing follows a curve, the line need not fit well
_SEARCH_S = 1.0
_SLACK_RAD = math.radians(10)  # so that a live leg which has just begun does not end at once
_OVERHANG_S = 0.1  # that a track is carried on beyond its first and last fix


class LegSpan(msgspec.Struct):
    """A leg, and the pulses from `first` up to `stop` that lie on it."""

    leg: Leg
    first: int
    stop: int
    open: bool = False  # a live leg, whose end has not been seen
    course: Course | None = None  # of a file's leg that curves


class LegShape(NamedTuple):
    """A planned leg's pulses, and how far it goes and turns."""

    pulses: range
    length_m: float
    turn_rad: float  # of the parabola nearest to its track


class CutterState(msgspec.Struct, frozen=True):
    """What a `LegCutter` needs to go on after ingest is restarted."""

    reached_m: float = 0.0
    span: LegSpan | None = None  # these two only when live, since a file's legs are found again
    legs: int = 0


class LegCutter:
    """Shares consecutive pulses among the legs of a track, as stretches.

    A file's legs are all found first, by `plan`, and then handed out by `cut`. A live track has no
    end to plan from, so `cut_live` chooses each leg from the next few seconds.
    """

    def __init__(self, timing: Timing, track: Track, rules: LegRules, state: CutterState) -> None:
        self._spans = [state.span] if state.span else []  # the current leg, and those to come
        self._legs = state.legs  # numbered so far
        self._reached_m = state.reached_m  # along the current leg
        self.origin: Origin | None = None
        self.final = False  # the track will grow no more
        self.grounded_s: list[tuple[float, float]] = []  # times at which there is no leg
        self._track = track
        self._prf_hz, self._time_s, self._pulse_at = timing.prf_hz, timing.time_s, timing.pulse_at
        self._rules, self._is_live = rules, True  # until a whole track is planned
        self._from_s = 0.0  # the time of the first pulse that is wanted
        # Of a live track: how much is needed past a leg's first pulse, and around any later one.
        self.lookahead_s = CURVED_LOOKAHEAD_S if rules.follows_curves else LOOKAHEAD_S
        self.margin_s = CHORD_S if rules.follows_curves else 0.0
        self._next_search = 0  # the pulse before which no live leg begins

    def plan(self, first: int, last_s: float) -> None:
        """Find all the legs of a whole track, between pulse `first` and the time `last_s`."""
        self._from_s, self._is_live = self._time_s(first), False
        self._spans = list(self._find_spans(first, (self._from_s, last_s)))

    def shapes(self) -> Iterator[LegShape]:
        """Yield the shape of each leg that is still to be handed out."""
        for span in self._spans:
            time_s = np.linspace(self._time_s(span.first), self._time_s(span.stop), 256)
            along_m, offsets_m = leg_coordinates(span.leg, self._track.at(time_s)[0])
            length_m = max(float(np.ptp(along_m)), 1e-9)
            powers = np.vander(along_m / length_m, 3)
            bow_m = np.linalg.lstsq(powers, offsets_m[:, 0])[0][0]
            yield LegShape(range(span.first, span.stop), length_m, 2 * abs(bow_m) / length_m)

    def reasons(self, pulses: NDArray) -> Counter[str]:
        """Count these pulses, which are on no leg, by their reason."""
        return reasons(self._track, self._time_s(pulses), self.grounded_s, self._rules)

    @property
    def planned(self) -> list[range]:
        """The pulses of each leg that is still to be handed out."""
        return [range(span.first, span.stop) for span in self._spans]

    @property
    def known_legs(self) -> list[Leg]:
        """The legs that are still to be handed out."""
        return [span.leg for span in self._spans]

    def cut(self, first: int, stop: int) -> list[Stretch]:
        """Return the stretches among the pulses from `first` up to `stop`, on the known legs."""
        stretches = []
        for span in self._spans:
            low, high = max(first, span.first), min(stop, span.stop)
            if low < high:
                stretches += self._stretches(span, low, high)
        self._spans = [span for span in self._spans if span.open or span.stop > stop]
        return stretches

    def cut_live(self, first: int, stop: int) -> list[Stretch]:
        """Do as `cut` does, but choose a leg at its first pulse and hold it until it is left."""
        stretches = []
        while first < stop:
            if not self._spans:
                if not (found := self._search(first, stop)):
                    break
                self._spans, self._legs = [replace(found, open=True, course=None)], self._legs + 1
                first, self._reached_m = found.first, 0.0
            span = self._spans[0]
            leaving = self._leaving_pulse(span, first)
            span.stop, span.open = max(min(leaving, stop), first), leaving >= stop
            if span.stop > first:
                stretches += self.cut(first, span.stop)
            else:
                stretches.append(_closing(span.leg, first))
                self._spans = []
            first = max(span.stop, span.first + 1)
        return stretches

    def end_leg(self, stop: int) -> Stretch | None:
        """End the current live leg, if there is one, before the pulse `stop`."""
        return _closing(self._spans.pop().leg, stop) if self._spans else None

    def stays_on_leg(self, stop: int) -> bool:
        """Say whether, as far as is known, the pulses before `stop` lie on the current leg."""
        if not self._spans:
            return False
        leaving = self._leaving_pulse(self._spans[0], self._spans[0].stop)
        return leaving >= stop or leaving > self._pulse_at(self._track.knots[-1, TIME])

    def state(self, live: bool) -> CutterState:
        if not live:
            return CutterState(self._reached_m)
        return CutterState(self._reached_m, self._spans[0] if self._spans else None, self._legs)

    def _search(self, first: int, stop: int) -> LegSpan | None:
        """Find a live leg that begins among these pulses. It is too costly for every batch."""
        if stop <= self._next_search or not len(knots := self._track.knots):
            return None
        # Where the ring allows little lookahead, the track just flown makes up for it.
        from_s = min(self._time_s(first), knots[-1, TIME] - LOOKAHEAD_S)
        found = next(self._find_spans(first, (from_s, math.inf)), None)
        if found and found.first < stop:
            return found
        self._next_search = self._later(first, _SEARCH_S)
        if found:
            self._next_search = min(found.first, self._later(first, self.lookahead_s / 4))
        return None

    def _later(self, pulse: int, by_s: float) -> int:
        return round(self._pulse_at(self._time_s(pulse) + by_s))

    def _leaving_pulse(self, span: LegSpan, first: int) -> int:
        """Return the first pulse at which the track has left a live leg, landed or ended."""
        knots = self._track.knots
        start = max(int(np.searchsorted(knots[:, TIME], self._time_s(first), "right")), 1)
        ahead = knots[start:]
        gone = strays(span.leg, ahead[:, POSITION], self._rules.corridor_m, self._reached_m)
        gone |= ahead[:, JOIN] == BROKEN
        gone |= facing(ahead, span.leg.heading_rad, self._rules, _SLACK_RAD) == 0
        if self._rules.follows_curves:
            gone |= turns_off(span.leg, knots, ahead, self._rules)
        last_s = knots[start + int(gone.argmax()) - 1 if gone.any() else -1, TIME]
        overhang_s = _OVERHANG_S if self.final and not gone.any() else 0
        landings_s = (start_s for start_s, _ in self.grounded_s if start_s >= span.leg.start_s)
        return math.floor(self._pulse_at(min(last_s + overhang_s, next(landings_s, math.inf)))) + 1

    def _find_spans(self, first: int, during_s: tuple[float, float]) -> Iterator[LegSpan]:
        """Yield the legs between the times `during_s`, none beginning before pulse `first`."""
        knots, number = self._track.knots, self._legs
        low, high = np.searchsorted(knots[:, TIME], during_s)
        flown = knots[max(low - 1, 0) : high + 1]
        for part, begins, ends in self._parts(flown):
            for line, start_s, end_s, course in self._lines(part, begins, ends, first):
                start_s -= _OVERHANG_S * (start_s == self._track.first_s)
                end_s += _OVERHANG_S * (self.final and end_s == knots[-1, TIME])
                first = max(math.ceil(self._pulse_at(start_s)), first)
                if (stop := math.floor(self._pulse_at(end_s)) + 1) > first:
                    yield LegSpan(self._leg_from(line, first, number), first, stop, course=course)
                    first, number = stop, number + 1

    def _lines(
        self, knots: NDArray, begins: bool, ends: bool, first: int
    ) -> Iterator[tuple[Leg, float, float, Course | None]]:
        if self._rules.follows_curves:
            return find_curved_legs(knots, self._rules, begins and ends, self._time_s(first))
        return ((*found, None) for found in find_legs(knots, self._rules, begins, ends))

    def _course_rad(self, span: LegSpan, time_s: NDArray) -> NDArray | None:
        """Return the smoothed course at these times, or None on a leg that is straight."""
        if span.course:
            return np.interp(time_s, *span.course)
        if not (self._is_live and self._rules.follows_curves):
            return None
        chord_m = chords_m(self._track.knots, time_s)
        is_moving = abs(chord_m) > CHORD_S * span.leg.speed_m_s / 2
        return np.where(is_moving, np.angle(chord_m), span.leg.heading_rad)

    def _parts(self, knots: NDArray) -> Iterator[tuple[NDArray, bool, bool]]:
        """Yield each run of knots with no break or landing, and if it starts or ends the track."""
        runs = [knots[start:stop] for start, stop in unbroken(knots) if stop - start > 1]
        for run in runs:
            begins = (
                run[0, TIME] <= max(self._track.first_s, self._from_s) or run[0, JOIN] == BROKEN
            )
            ends = self.final or run is not runs[-1]
            edges = [0, *np.searchsorted(run[:, TIME], np.ravel(self.grounded_s)), len(run)]
            for start, stop in zip(edges[::2], edges[1::2], strict=True):
                if stop - start > 1:
                    yield run[start:stop], begins and start == 0, ends and stop == len(run)

    def _leg_from(self, line: Leg, first: int, number: int) -> Leg:
        """Return the line as a numbered leg, whose distances count from pulse `first`."""
        start_s = self._time_s(first)
        along_m, _ = leg_coordinates(line, self._track.at(np.array([start_s]))[0])
        east_m, north_m = (value.item() for value in line.ground_m(along_m, np.zeros(1)))
        return replace(
            line, number=number, east_m=east_m, north_m=north_m, start_s=start_s, origin=self.origin
        )

    def _stretches(self, span: LegSpan, first: int, stop: int) -> list[Stretch]:
        """Place these pulses on their leg, with a new stretch wherever `doubtful` changes."""
        # A pulse's step is measured from halfway to the pulse before, to halfway to the next.
        halves_s = self._time_s(np.arange(2 * first - 1, 2 * stop) / 2)
        position_m, bridged = self._track.at(halves_s)
        along_m, offsets_m = leg_coordinates(span.leg, position_m)
        # After a drift backward, ground that is passed again is not counted again.
        before_m = -math.inf if first == span.first else self._reached_m
        along_m = np.maximum.accumulate(np.maximum(along_m, before_m))
        self._reached_m = float(along_m[-1])
        time_s = halves_s[1::2]
        attitude_rad = self._track.poses(time_s, None).attitude_rad
        whole = Stretch(
            leg=span.leg,
            first=first,
            along_m=along_m[1::2],
            step_m=np.diff(along_m[::2]) / (np.diff(halves_s[::2]) * self._prf_hz),
            offsets_m=offsets_m[1::2],
            attitude_rad=attitude_rad if np.isfinite(attitude_rad).any() else None,
            course_rad=self._course_rad(span, time_s),
            closes=stop == span.stop and not span.open,
        )
        doubtful = bridged[1::2]
        changes = (np.flatnonzero(np.diff(doubtful)) + 1 + first).tolist()
        return [
            replace(whole.part(low, high), doubtful=bool(doubtful[low - first]))
            for low, high in zip([first, *changes], [*changes, stop], strict=True)
        ]


def _closing(leg: Leg, first: int) -> Stretch:
    """Return a stretch of no pulses, which tells the later stages that the leg has ended."""
    return Stretch(leg=leg, first=first, along_m=np.empty(0), step_m=np.empty(0), closes=True)
