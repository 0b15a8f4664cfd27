"""Places pulses on legs."""

import math
from collections import Counter
from collections.abc import Callable

import msgspec
import numpy as np
from msgspec.structs import replace

from onboard.config.clock import PulseClock
from onboard.config.leg import CORRIDOR_M, Leg, Origin, Stretch
from onboard.config.poses import Poses
from onboard.config.settings import Config
from onboard.errors import InputError
from onboard.nav.fixes import Fixes, NavFeed
from onboard.nav.placing import LOOKAHEAD_S, Course, Placer
from onboard.nav.poses import straight_poses, tracked_poses
from onboard.nav.screening import FAULTS, TIME
from onboard.nav.speeds import speed_warning
from onboard.nav.track import Track

HISTORY_S = 40.0  # of live track that is kept at most, the lookahead included
PATIENCE_S = 4.5  # for live fixes: a dropout that can be bridged, and their smoothing


class NavState(msgspec.Struct, frozen=True):
    """What a successor needs. A file's track and legs are left out, and worked out again."""

    feed: bytes
    reached_m: float
    planned: bool = False
    track: Track | None = None
    course: Course | None = None
    legs: int = 0


class Navigator:
    """Follows `feed`, or else the config's nav, or else a straight track north from the origin.

    `pulses` is how many there will be. `on_fixes` is shown the fixes as they come.
    """

    def __init__(
        self,
        config: Config,
        feed: NavFeed | None = None,
        *,
        corridor_m: float = CORRIDOR_M,
        pulses: int | None = None,
        state: NavState | None = None,
        on_fixes: Callable[[Fixes, Origin | None], None] | None = None,
    ) -> None:
        self.counters: Counter[str] = Counter()  # whoever reports them clears them
        self.warnings: list[str] = []  # likewise
        if feed is None and config.platform.nav is not None:
            from onboard.nav.feeds import open_nav

            feed = open_nav(config)
        self._config, self._feed, self._on_fixes = config, feed, on_fixes
        self._prf_hz = config.radar.prf_hz
        self._track = state.track if state and state.track else Track()
        self._placer = Placer(config, self._track, corridor_m)
        self._warned: set[str] = set()
        self._placed_s = 0.0
        self._pulses, self._resumed, self._planned = pulses, state, False
        self.live = bool(feed and feed.live)
        if feed and state:
            feed.restore(state.feed)
            self._placer.reached_m, self._placer.legs = state.reached_m, state.legs
            self._placer.courses += [state.course] if state.course else []

    def listen(self, clock: PulseClock | None, final: bool = False) -> None:
        """Take in the fixes that have come. After the `final` ones, nothing waits for more."""
        if self._feed and self.live:
            self._take(self._feed, clock, final)
            self._track.forget(self._known_s - HISTORY_S)
        elif self._feed and not self._planned:
            self._planned = True
            self._plan_file(self._feed, clock, self._pulses)
            if self._resumed and self._resumed.planned:  # the faults have been reported
                self.counters.clear()

    def is_ready(self, stop: int, newest: int) -> bool:
        """Whether pulses before `stop` have nothing to gain by waiting, now that `newest` came."""
        if not self.live:
            return True
        needed_s = stop / self._prf_hz + (0 if self._placer.stays_on_leg(stop) else LOOKAHEAD_S)
        return bool(self._known_s >= needed_s or newest / self._prf_hz > needed_s + PATIENCE_S)

    def place(self, first: int, count: int) -> list[Stretch]:
        """The stretches among the next `count` pulses. Pulses on no leg are in none of them."""
        if not self._feed:
            return [self._straight(first, count)]
        if not self.live:
            self.listen(None)
            return self._vetted(self._placer.place(first, first + count))
        end_s = (first + count) / self._prf_hz
        if self._known_s < end_s and len(self._track.fixes):  # they can wait no longer
            self._track.settle(self._config.platform.lever_arm_m, True, self.counters)
        stretches = self._vetted(self._placer.place_live(first, first + count))
        if self._known_s < end_s - (1 if self._placer.final else 0):  # the last fixes lag
            self._warn("for some pulses no navigation came in time: they are not imaged")
        self._placed_s = (first + count - 1) / self._prf_hz
        if stretches:
            self._track.forget(self._placed_s)
        return stretches

    def poses(self, first: int, count: int) -> Poses:
        """Before `place`, which forgets the track behind it."""
        time_s = np.arange(first, first + count) / self._prf_hz
        if not self._feed:
            return straight_poses(self._config.platform, time_s)
        if not self.live:
            self.listen(None)
        return tracked_poses(self._track, time_s, self._feed.origin)

    def state(self) -> NavState | None:
        if not self._feed:
            return None
        placer = self._placer
        if not self.live:
            return NavState(self._feed.checkpoint(), placer.reached_m, self._planned)
        course = placer.courses[0] if placer.courses else None
        knots = self._track.knots
        needed = max(np.searchsorted(knots[:, TIME], self._placed_s) - 2, 0)
        track = replace(self._track, knots=knots[needed:])
        return NavState(
            self._feed.checkpoint(), placer.reached_m, False, track, course, placer.legs
        )

    def close(self) -> None:
        if self._feed:
            self._feed.close()

    @property
    def _known_s(self) -> float:
        return float(self._track.knots[-1:, TIME].max(initial=-math.inf))

    def _straight(self, first: int, count: int) -> Stretch:
        height_m, speed_m_s = self._config.platform.height_m, self._config.platform.speed_m_s
        assert height_m is not None and speed_m_s is not None, "the config needs them without nav"
        step_m = speed_m_s / self._prf_hz
        return Stretch(
            leg=Leg(height_m=height_m, speed_m_s=speed_m_s),
            first=first,
            along_m=np.arange(first, first + count) * step_m,
            step_m=np.full(count, step_m),
        )

    def _plan_file(self, feed: NavFeed, clock: PulseClock | None, pulses: int | None) -> None:
        self._take(feed, clock, final=True)
        time_s = self._track.knots[:, TIME]
        last_s = math.inf if pulses is None else max(pulses - 1, 1) / self._prf_hz
        name = self._config.platform.nav or "the navigation"
        if len(time_s) < 2:
            raise InputError(f"{name} has fewer than two usable fixes")
        spans = f"it runs from {time_s[0]:.2f} to {time_s[-1]:.2f} s, and the pulses from 0"
        spans += "" if pulses is None else f" to {last_s:.2f} s"
        if time_s[-1] <= 0 or time_s[0] >= last_s:
            raise InputError(
                f"{name} does not overlap the pulses: {spans}. Set platform.nav_offset_s"
            )
        if time_s[0] > 1 or time_s[-1] < last_s - 1 < math.inf:
            self._warn(f"{name} covers only some of the pulses: {spans}")
        self._placer.plan(last_s)

    def _take(self, feed: NavFeed, clock: PulseClock | None, final: bool) -> None:
        fixes = feed.take(clock)
        if self._on_fixes:
            self._on_fixes(fixes, feed.origin)
        self._placer.origin, self._placer.final = feed.origin, final
        self._track.add(fixes, self.counters)
        self._track.settle(self._config.platform.lever_arm_m, final, self.counters)
        for name in self.counters.keys() & FAULTS.keys():
            self._warn(f"the navigation {FAULTS[name]}")
        self.counters.update(feed.counters)
        self.warnings += feed.warnings
        feed.counters.clear()
        feed.warnings.clear()

    def _vetted(self, stretches: list[Stretch]) -> list[Stretch]:
        for stretch in stretches:
            if text := speed_warning(self._config, stretch.leg):
                self._warn(text)
        return stretches

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.warnings.append(text)
