"""The placers, which tell ingest where the antenna was at each pulse or frame.

There is one for each form that a mode may need: on legs for SAR, as poses for the scanning modes,
and from the legs that were stored in flight for a replay. `open_placer` picks the one for a job.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import BaseConfig, RadarConfig
from onboard.config.timing import Timing
from onboard.errors import InputError
from onboard.geometry.leg import Bends, Leg, Stretch
from onboard.geometry.pointing import Poses
from onboard.nav.fixes import NavFeed, PilotedFeed, PulseClock
from onboard.nav.leg_cutter import CutterState, LegCutter, LegShape
from onboard.nav.legs import LegRules, has_stated_speed, speed_warning
from onboard.nav.off_leg import OFF_LINE, OFF_LINE_REMEDY, no_leg_warning
from onboard.nav.placing import NavState, Placer, Places
from onboard.nav.pulse_weights import PulseWeights
from onboard.nav.screening import TIME
from onboard.nav.sorties import Sortie, after_arming, grounded_s
from onboard.nav.stored_legs import read_stretches, stored_reach, stored_with
from onboard.nav.track import OnFixes, TrackBuilder

_PATIENCE_S = 4.5  # for live fixes: a dropout that can be bridged, and their smoothing
_LONGEST_TURN_S = 30.0  # between the legs of a survey
_HISTORY_S = 40.0  # of live track that is kept at most, the lookahead included


def _updated_sorties(
    builder: TrackBuilder, sorties: list[Sortie], last_s: float = math.inf
) -> list[Sortie]:
    """Return the sorties with the feed's new armings. Of a file's, keep those among the pulses."""
    if not (builder.feed and builder.feed.arming):
        return sorties
    heard = after_arming(sorties, builder.feed.arming)
    builder.feed.arming.clear()
    if builder.live:
        return heard
    # A file tells all at once, so any that are known come from the flight or from before a restart.
    return sorties or [sortie for sortie in heard if sortie.end_s > 0 and sortie.armed_s <= last_s]


def _needs_fixes(builder: TrackBuilder, sorties: list[Sortie], time_s: float) -> bool:
    """Say whether a pulse should have a fix. None is due on the ground, or before the first."""
    is_grounded = any(start_s <= time_s < end_s for start_s, end_s in grounded_s(sorties))
    return time_s >= builder.track.first_s and not is_grounded


def _last_s(pulses: int | None, timing: Timing) -> float:
    return math.inf if pulses is None else timing.time_s(max(pulses - 1, 1))


class _TrackPlacer:
    """The base of the placers that work from a track, which it builds from the feed's fixes."""

    def __init__(
        self,
        config: BaseConfig,
        feed: NavFeed | None,
        state: NavState | None,
        on_fixes: OnFixes | None,
        timing: Timing | None,
    ) -> None:
        self._timing = timing = timing or config.feed.timing
        self._builder = builder = TrackBuilder(
            config, feed, state.track if state else None, on_fixes, timing
        )
        self.live, self.counters, self.warnings = builder.live, builder.counters, builder.warnings
        self.conditions, self.pilot = builder.conditions, builder.pilot
        self.sorties: list[Sortie] = []
        self._time_s = timing.time_s

    def has_axes(self) -> bool:
        return self._builder.has_axes

    def close(self) -> None:
        self._builder.close()


class LegPlacer(_TrackPlacer):
    """Places pulses on legs, and gives their poses too if the mode asks for both.

    Legs may curve as far as `bends` allows, and without it they are straight. Pulses run from
    `first`, and up to `pulses` where that is known.
    """

    def __init__(
        self,
        config: RadarConfig,
        feed: NavFeed | None = None,
        *,
        bends: Bends | None = None,
        first: int = 0,
        pulses: int | None = None,
        state: NavState | None = None,
        on_fixes: OnFixes | None = None,
        timing: Timing | None = None,
    ) -> None:
        super().__init__(config, feed, state, on_fixes, timing)
        timing, builder = self._timing, self._builder
        self._config, self._pulses = config, pulses
        self._weights = PulseWeights(config, timing, builder.warn_once)
        self._needs_poses = config.feed.placing == "both"
        legs = state.legs if state else CutterState()
        self._cutter = LegCutter(timing, builder.track, LegRules.of(config, bends), legs)
        self._first, self._has_wrong_unit = first, False
        self._has_sound_units = False  # as one leg at about the stated speed shows for them all
        self._reasons: Counter[str] = Counter()  # of the pulses since the last one on a leg
        self._placed_s = 0.0

    def listen(self, clock: PulseClock | None, final: bool = False) -> None:
        builder = self._builder
        if not builder.extend(clock, final):
            return
        self.sorties = _updated_sorties(builder, self.sorties, _last_s(self._pulses, self._timing))
        self._cutter.grounded_s = grounded_s(self.sorties)
        self._cutter.origin, self._cutter.final = builder.origin, final or not self.live
        if self.live:
            builder.track.forget(builder.known_s - _HISTORY_S)
        else:
            self._plan_file()

    def is_ready(self, stop: int, newest: int) -> bool:
        if not self.live:
            return True
        stop_s, cutter = self._time_s(stop), self._cutter
        needed_s = stop_s + cutter.margin_s
        if not self._cutter.stays_on_leg(stop):  # one may begin, and last until the next landing
            landings_s = (start_s for start_s, end_s in self._cutter.grounded_s if stop_s < end_s)
            needed_s = min(stop_s + cutter.lookahead_s, max(stop_s, next(landings_s, math.inf)))
        overdue = self._time_s(newest) > needed_s + _PATIENCE_S
        return bool(self._builder.known_s >= needed_s or overdue)

    def places(self, first: int, count: int) -> Places:
        if not self.live:
            self.listen(None)
        # The poses come first, since cutting forgets the track behind it.
        poses = self._builder.poses(first, count) if self._needs_poses else None
        return Places(self.stretches(first, count), poses)

    def planned(self) -> list[range]:
        """Return the pulses of each leg of a nav file, before any has been placed."""
        if not self._builder.feed:
            return [range(self._pulses or 0)]
        self.listen(None)
        return self._cutter.planned

    def shapes(self) -> list[LegShape]:
        """Return the shape of each leg of a nav file, before any pulse has been placed."""
        self.listen(None)
        return list(self._cutter.shapes())

    def no_leg_warning(self) -> str:
        """Return the warning for a run in which no pulse lay on a leg."""
        return no_leg_warning(self._reasons, self._has_wrong_unit)

    def stretches(self, first: int, count: int) -> list[Stretch]:
        """Return the stretches among `count` pulses, from number `first` on."""
        if not self._builder.feed:
            return [self._weights.added_to(self._straight(first, count))]
        if not self.live:
            self.listen(None)
        if _needs_fixes(self._builder, self.sorties, self._time_s(first)):
            self._builder.warn_of_dropout(first, count)
        legs = [] if self._has_sound_units else self._cutter.known_legs
        if self.live:
            stretches = self._cut_live(first, first + count)
        else:
            stretches = self._cutter.cut(first, first + count)
        legs += [stretch.leg for stretch in stretches]
        self._has_sound_units |= any(has_stated_speed(self._config, leg) for leg in legs)
        for stretch in stretches:
            if text := speed_warning(self._config, stretch.leg, self._has_sound_units):
                self._builder.warn_once(text)
        self._count_off_leg(np.arange(first, first + count), stretches)
        if self.live and stretches:
            self._builder.track.forget(self._placed_s - self._cutter.margin_s)
        return [self._weights.added_to(stretch) for stretch in stretches]

    def end_leg(self, stop: int) -> Places | None:
        if not (self.live and (closing := self._cutter.end_leg(stop))):
            return None
        return Places([closing], self._builder.poses(stop, 1) if self._needs_poses else None)

    def state(self) -> NavState | None:
        track = self._builder.state(self._placed_s - self._cutter.margin_s)
        return NavState(track, self._cutter.state(self.live)) if track else None

    def _straight(self, first: int, count: int) -> Stretch:
        """Without nav there is one endless leg, at the stated speed and height."""
        height_m, speed_m_s = self._config.platform.height_m, self._config.platform.speed_m_s
        assert height_m is not None and speed_m_s is not None, "the config needs them without nav"
        return Stretch(
            leg=Leg(height_m=height_m, speed_m_s=speed_m_s),
            first=first,
            along_m=self._time_s(np.arange(first, first + count)) * speed_m_s,
            step_m=np.full(count, speed_m_s / self._timing.prf_hz),
        )

    def _cut_live(self, first: int, stop: int) -> list[Stretch]:
        builder, end_s = self._builder, self._time_s(stop)
        if builder.known_s < end_s:  # these pulses can wait no longer
            builder.flush()
        if builder.track.has_forgotten(self._time_s(first)):
            builder.warn_once(
                f"some pulses were over {_HISTORY_S:g} s behind the navigation, and are not "
                "imaged: the computer is overloaded, or the radio's count paused"
            )
            stretches = [last] if (last := self._cutter.end_leg(first)) else []
        else:
            stretches = self._cutter.cut_live(first, stop)
        is_late = builder.known_s < end_s - (1 if self._cutter.final else 0)  # the last fixes lag
        if is_late and _needs_fixes(builder, self.sorties, self._time_s(first)):
            builder.warn_once("for some pulses no navigation came in time: they are not imaged")
        self._placed_s = self._time_s(stop - 1)
        return stretches

    def _count_off_leg(self, pulses: NDArray, stretches: list[Stretch]) -> None:
        """Count those of the pulses that are in no stretch by reason, and warn of a long curve."""
        for stretch in stretches:
            pulses = pulses[(pulses < stretch.first) | (pulses >= stretch.stop)]
            self._reasons.clear()
        if not len(pulses):
            return
        found = self._cutter.reasons(pulses)
        self.counters.update(found)
        self._reasons.update(found)
        if self._reasons[OFF_LINE] > _LONGEST_TURN_S * self._timing.mean_rate_hz:
            self._builder.warn_once(
                f"over {_LONGEST_TURN_S:g} s of flight are not imaged, since the track curves or "
                f"climbs more than the filter bank follows. {OFF_LINE_REMEDY}"
            )

    def _plan_file(self) -> None:
        """Check that a file's track overlaps the pulses, and find all of its legs."""
        time_s, pulses = self._builder.track.knots[:, TIME], self._pulses
        last_s = _last_s(pulses, self._timing)
        name = self._config.platform.nav or "the navigation"
        if len(time_s) < 2:
            raise InputError(f"{name} has fewer than two usable fixes")
        spans = f"it runs from {time_s[0]:.2f} to {time_s[-1]:.2f} s, and the pulses from 0"
        spans += "" if pulses is None else f" to {last_s:.2f} s"
        if time_s[-1] <= 0 or time_s[0] >= last_s:
            raise InputError(
                f"{name} does not overlap the pulses: {spans}. Set platform.nav_offset_s"
            )
        armed_s = max(self.sorties[0].armed_s, 0) if self.sorties else 0  # none is needed before
        if time_s[0] > armed_s + 1 or time_s[-1] < last_s - 1 < math.inf:
            self._builder.warn_once(f"{name} covers only some of the pulses: {spans}")
        is_sparse = np.median(np.diff(time_s)) >= 1
        self._has_wrong_unit = bool(is_sparse and np.ptp(time_s) > 100 * last_s)
        self._cutter.plan(self._first, last_s)


class PosePlacer(_TrackPlacer):
    """Gives each pulse or frame a position, velocity and attitude, for modes that need no leg."""

    def __init__(
        self,
        config: BaseConfig,
        feed: NavFeed | None = None,
        *,
        pulses: int | None = None,
        state: NavState | None = None,
        on_fixes: OnFixes | None = None,
        timing: Timing | None = None,
    ) -> None:
        super().__init__(config, feed, state, on_fixes, timing)
        self._flies = config.flight is not None
        self._last_s, self._moments = _last_s(pulses, self._timing), config.feed.moments

    def listen(self, clock: PulseClock | None, final: bool = False) -> None:
        self._builder.extend(clock, final)
        self.sorties = _updated_sorties(self._builder, self.sorties, self._last_s)

    def is_ready(self, stop: int, newest: int) -> bool:
        is_known = self._builder.known_s >= self._time_s(stop if self._moments else stop - 1)
        return not self.live or is_known or self._time_s(newest) - self._time_s(stop) > _PATIENCE_S

    def places(self, first: int, count: int) -> Places:
        return Places(poses=self.poses(first, count))

    def poses(self, first: int, count: int) -> Poses | None:
        """Return `count` poses from number `first` on, or None in a mode with no platform."""
        if not self._flies:
            return None
        if not self.live:
            self.listen(None)
        if _needs_fixes(self._builder, self.sorties, self._time_s(first)):
            self._builder.warn_of_dropout(first, count)
        poses = self._builder.poses(first, count)
        is_unplaced = np.isnan(poses.position_m[:, 0])
        if self._moments:
            numbers = np.arange(first, first + count)[:, None] + np.linspace(0, 1, self._moments)
            during = self._builder.poses_at(self._time_s(numbers.ravel()))
            poses = msgspec.structs.replace(poses, during=during)
            is_unplaced = np.isnan(during.position_m).reshape(count, -1).any(axis=1)
        if self.live:
            self._builder.track.forget(self._time_s(first + count - 1))
        if unplaced := int(is_unplaced.sum()):
            self.counters["pulses_unplaced"] += unplaced
            if not self.live or _needs_fixes(self._builder, self.sorties, self._time_s(first)):
                self._builder.warn_once(
                    "the navigation gives no position for some of the time: see "
                    "platform.nav_offset_s"
                )
        return poses

    def poses_at(self, time_s: NDArray) -> Poses:
        """Return the poses of a nav that is not live, at any rising times."""
        self.listen(None)
        return self._builder.poses_at(time_s)

    def end_leg(self, stop: int) -> None:
        """Return None, since there are no legs."""

    def state(self) -> NavState | None:
        track = self._builder.state()
        return NavState(track) if track else None


class StoredPlacer:
    """Gives each pulse of a replay the place that it had in flight, from the stored legs."""

    live = False
    pilot: PilotedFeed | None = None

    def __init__(self, path: Path) -> None:
        self.counters: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.conditions: dict[str, str] = {}
        self.sorties: list[Sortie] = []
        self._stretches = read_stretches(path)
        self._next = next(self._stretches, None)

    def listen(self, clock: PulseClock | None, final: bool = False) -> None:
        """Do nothing, since no fixes are needed."""

    def is_ready(self, stop: int, newest: int) -> bool:
        return True

    def places(self, first: int, count: int) -> Places:
        placed, stop = [], first + count
        while (stretch := self._next) and stretch.first < stop:
            if stretch.stop > first or (stretch.closes and stretch.stop == first):
                placed.append(stretch.part(first, stop))
            if stretch.stop > stop:
                break
            self._next = next(self._stretches, None)
        return Places(placed)

    def has_axes(self) -> bool:
        return True

    def end_leg(self, stop: int) -> None:
        """Return None, since the stored legs end as they did in flight."""

    def state(self) -> None:
        """Return None, since a restarted ingest reads the file from its start."""

    def close(self) -> None:
        self._stretches.close()


def open_placer(
    config: BaseConfig,
    feed: NavFeed | None,
    *,
    pulses: int | None,
    stored_legs: Path | None,
    state: NavState | None,
    on_fixes: OnFixes | None,
    sorties: Sequence[Sortie] = (),
    bends: Bends | None = None,
    first: int = 0,
    timing: Timing | None = None,
) -> Placer:
    """Open the placer that the config's mode needs.

    `feed` is the source's own nav, as a simulator has. `stored_legs` is where a flight may have
    left its legs: they hold no poses. `sorties` are those that the flight stored beside them.
    No pulse before `first` will be asked for. `timing` is the source's, and else the config's.
    """
    placing, timing = config.feed.placing, timing or config.feed.timing
    if not isinstance(config, RadarConfig) or placing == "poses":
        return PosePlacer(
            config, feed, pulses=pulses, state=state, on_fixes=on_fixes, timing=timing
        )
    from_nav = partial(
        LegPlacer,
        config,
        feed,
        bends=bends,
        first=first,
        pulses=pulses,
        state=state,
        on_fixes=on_fixes,
        timing=timing,
    )
    if stored_legs and placing == "legs" and stored_with(stored_legs, config):
        return _stored_unless_short(stored_legs, from_nav, sorties, pulses, timing)
    return from_nav()


def _stored_unless_short(
    path: Path,
    from_nav: Callable[[], LegPlacer],
    sorties: Sequence[Sortie],
    pulses: int | None,
    timing: Timing,
) -> Placer:
    """Open the stored legs, unless they are cut short and the nav places pulses beyond them.

    The nav then places all the pulses, since a leg from each would leave a seam in the image.
    """
    reach = stored_reach(path)
    if pulses is None or reach.stop >= pulses:
        return StoredPlacer(path)
    ends = f"{path} ends at {timing.time_s(reach.stop):.1f} s of {timing.time_s(pulses):.1f} s"
    cause = "the nav has no later leg"
    try:
        with ExitStack() as unless_kept:
            placer = unless_kept.enter_context(closing(from_nav()))
            placer.sorties = list(sorties)
            later = [leg for leg in placer.planned() if leg.stop > reach.stop]
            if reach.is_between_legs:  # the flight may have ended a leg sooner, or seen no stub
                least = timing.mean_rate_hz
                later = [leg for leg in later if leg.start >= reach.stop and len(leg) > least]
            if later:
                placer.warnings.append(f"{ends}, so all pulses are placed afresh from the nav")
                unless_kept.pop_all()
                return placer
    except InputError as error:
        cause = str(error)
    stored = StoredPlacer(path)
    if not reach.is_between_legs:
        stored.warnings.append(f"{ends}, and the later pulses are not imaged: {cause}")
    return stored
