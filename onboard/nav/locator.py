"""Gives each item a pose, for modes that need no straight leg."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from onboard.config.clock import PulseClock
from onboard.config.leg import Origin
from onboard.config.modes import AnyConfig
from onboard.config.poses import Poses
from onboard.nav.fixes import Fixes, NavFeed
from onboard.nav.navigator import PATIENCE_S, NavState
from onboard.nav.poses import straight_poses, tracked_poses
from onboard.nav.screening import FAULTS, TIME
from onboard.nav.track import Track


class Locator:
    """Follows `feed`, or else the config's nav, or else a straight track north from the origin."""

    def __init__(
        self,
        config: AnyConfig,
        feed: NavFeed | None = None,
        *,
        state: NavState | None = None,
        on_fixes: Callable[[Fixes, Origin | None], None] | None = None,
    ) -> None:
        self.counters: Counter[str] = Counter()  # whoever reports them clears them
        self.warnings: list[str] = []  # likewise
        self._platform, self._rate_hz = config.flight, config.feed.rate_hz
        if feed is None and self._platform and self._platform.nav is not None:
            from onboard.nav.feeds import open_nav

            feed = open_nav(config)
        self._feed, self._on_fixes = feed, on_fixes
        self._track = state.track if state and state.track else Track()
        self._taken, self._reported = False, bool(state and state.planned)
        self.live = bool(feed and feed.live)
        if feed and state:
            feed.restore(state.feed)

    def listen(self, clock: PulseClock | None, final: bool = False) -> None:
        feed = self._feed
        if not (feed and self._platform) or (self._taken and not self.live):
            return
        fixes, self._taken = feed.take(clock), True
        if self._on_fixes:
            self._on_fixes(fixes, feed.origin)
        found = Counter(feed.counters)
        self._track.add(fixes, found)
        self._track.settle(self._platform.lever_arm_m, final or not self.live, found)
        if self.live or not self._reported:
            self.counters.update(found)
        self.warnings += [f"the navigation {FAULTS[name]}" for name in found.keys() & FAULTS.keys()]
        self.warnings += feed.warnings
        feed.counters.clear()
        feed.warnings.clear()

    def is_ready(self, stop: int, newest: int) -> bool:
        """Whether items before `stop` have nothing to gain by waiting, now that `newest` came."""
        known_s = self._track.knots[-1:, TIME].max(initial=-math.inf)
        waited_s = (newest - stop) / self._rate_hz
        return bool(not self.live or known_s >= (stop - 1) / self._rate_hz or waited_s > PATIENCE_S)

    def poses(self, first: int, count: int) -> Poses | None:
        """None in a mode that has no platform."""
        if not self._platform:
            return None
        time_s = np.arange(first, first + count) / self._rate_hz
        if not self._feed:
            return straight_poses(self._platform, time_s)
        if not self.live:
            self.listen(None)
        poses = tracked_poses(self._track, time_s, self._feed.origin)
        if self.live:
            self._track.forget(time_s[-1])
        if unplaced := int(np.isnan(poses.position_m[:, 0]).sum()):
            self.counters["pulses_unplaced"] += unplaced
            self.warnings.append(
                "the navigation gives no position for some of the time: see platform.nav_offset_s"
            )
        return poses

    def state(self) -> NavState | None:
        if not self._feed:
            return None
        track = self._track if self.live else None
        return NavState(self._feed.checkpoint(), 0.0, self._taken, track)

    def close(self) -> None:
        if self._feed:
            self._feed.close()
