"""Finds the ground whose aperture has lost too many pulses to be trusted.

Lost pulses fill a bucket that leaks over the shortest aperture, that of the nearest range. So one
long gap counts, and so do many short ones, while a few lost pulses raise no doubt.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.config.timing import Timing
from onboard.geometry.leg import Stretch
from onboard.nav.sorties import Sortie, grounded_s, sortie_at
from onboard.stream.screening import DAMAGED, MISSING

LOST_GROUND = "many pulses were lost, so some ground is blank or blurred: see doubtful_s"
GRAVE_SHARE = 0.2  # of an aperture, which takes 2 dB off a point's peak

_RESUMING_S = 12.0  # at most, from a loss to the leg that follows the one it broke
_USUAL_SPEED_M_S = 10.0  # until a leg gives the true one

PulseSpan = tuple[int, int]  # the first of some consecutive pulses, and the one after them


class Losses(msgspec.Struct, frozen=True):
    """The part of ingest's checkpoint that remembers the latest losses."""

    level: float = 0.0  # pulses in the bucket
    level_at: int = 0  # the pulse at which it held so many
    unmarked: tuple[int, int] | None = None  # a grave one that no pulse on a leg has followed
    speed_m_s: float | None = None  # of the latest leg
    is_on_leg: bool = False


def lost_runs(stop: int, samples: NDArray | None, counters: Counter[str]) -> list[PulseSpan]:
    """Return the gap before a batch that ends at `stop`, and the damaged pulses within it."""
    first = stop - (0 if samples is None else len(samples))
    runs = [(first - counters[MISSING], first)] if counters[MISSING] else []
    if samples is not None and counters[DAMAGED]:
        is_blank = ~samples.reshape(len(samples), -1).any(axis=1)
        edges = (first + np.flatnonzero(np.diff(is_blank, prepend=False, append=False))).tolist()
        runs += zip(edges[::2], edges[1::2], strict=True)
    return runs


class LossJudge:
    """Marks the stretches beside a grave loss, and says which times it leaves doubtful."""

    def __init__(self, config: RadarConfig, state: Losses, timing: Timing | None = None) -> None:
        self.state = state
        self._timing = timing or config.radar.timing
        self._rate_hz, self._stated_m_s = self._timing.mean_rate_hz, config.platform.speed_m_s
        spread = 2 * math.tan(math.radians(config.beam_deg / 2))
        self._near_m, self._far_m = spread * config.image.near_m, spread * config.image.far_m

    def judge(
        self, lost: Sequence[PulseSpan], stretches: list[Stretch], sorties: Sequence[Sortie]
    ) -> tuple[list[Stretch], tuple[float, float] | None]:
        """Return a batch's stretches, marked for its losses, and any span of time in doubt."""
        was_on_leg, doubted = self.state.is_on_leg, None
        if stretches:
            last = stretches[-1]
            self.state = replace(
                self.state, speed_m_s=last.leg.speed_m_s, is_on_leg=not last.closes
            )
        grave = [run for each in lost if self._is_grave(each) for run in self._aloft(each, sorties)]
        if grave:
            first, stop = grave[0][0], grave[-1][1]
            if was_on_leg or sortie_at(sorties, *self._times_s((first, stop))) is not None:
                doubted = first, stop
            first, _ = self._unmarked_at(first) or (first, stop)
            self.state = replace(self.state, unmarked=(first, stop))
        if stretches and (run := self._unmarked_at(stretches[0].first)):
            # A leg that the loss broke resumes a little later, and the ground between is lost too.
            after = (one.part(run[1], one.stop) for one in stretches if one.stop > run[1])
            resumed = [one.first for one in after if len(one.along_m)]
            doubted = run[0], resumed[0] + 1 if resumed else run[1]
            stretches = [part for one in stretches for part in _marked(one, doubted)]
            self.state = replace(self.state, unmarked=None if resumed else run)
        return stretches, self._abreast_s(doubted) if doubted else None

    def _unmarked_at(self, pulse: int) -> PulseSpan | None:
        """Return the unmarked loss, unless it is too long before this pulse to bear on it."""
        run = self.state.unmarked
        return run if run and pulse - run[1] < _RESUMING_S * self._rate_hz else None

    def _is_grave(self, run: PulseSpan) -> bool:
        """Add lost pulses to the bucket, and say whether it holds too many."""
        (first, stop), aperture = run, max(self._flown_s(self._near_m) * self._rate_hz, 1)
        left = self.state.level * math.exp(-max(first - self.state.level_at, 0) / aperture)
        level = min(left + stop - first, aperture)
        self.state = replace(self.state, level=level, level_at=stop)
        return level > GRAVE_SHARE * aperture

    def _aloft(self, run: PulseSpan, sorties: Sequence[Sortie]) -> list[PulseSpan]:
        """Trim off either end of a loss that lies between sorties. Nothing may be left."""
        first_s, stop_s = self._times_s(run)
        for landed_s, armed_s in grounded_s(sorties):
            first_s = armed_s if landed_s <= first_s < armed_s else first_s
            stop_s = landed_s if landed_s < stop_s <= armed_s else stop_s
        if stop_s <= first_s:
            return []
        return [(round(self._timing.pulse_at(first_s)), round(self._timing.pulse_at(stop_s)))]

    def _abreast_s(self, run: PulseSpan) -> tuple[float, float]:
        """Return the times of passing the ground that these pulses would have lit."""
        (first_s, stop_s), half_s = self._times_s(run), self._flown_s(self._far_m / 2)
        return max(first_s - half_s, 0), stop_s + half_s

    def _times_s(self, run: PulseSpan) -> tuple[float, float]:
        return self._timing.time_s(run[0]), self._timing.time_s(run[1])

    def _flown_s(self, length_m: float) -> float:
        return length_m / (self.state.speed_m_s or self._stated_m_s or _USUAL_SPEED_M_S)


def _marked(stretch: Stretch, run: PulseSpan) -> list[Stretch]:
    """Split a stretch so that its pulses within the run are doubtful, as is a leg's end there."""
    if stretch.stop == stretch.first:
        return [replace(stretch, doubtful=stretch.doubtful or run[0] <= stretch.first <= run[1])]
    inner = (pulse for pulse in run if stretch.first < pulse < stretch.stop)
    return [
        replace(stretch.part(low, high), doubtful=stretch.doubtful or run[0] <= low < run[1])
        for low, high in pairwise([stretch.first, *inner, stretch.stop])
    ]
