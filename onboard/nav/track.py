"""The antenna's track: built from a feed's fixes as they come, and read at the pulses' times."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.config.platform import Platform
from onboard.config.settings import BaseConfig, RadarConfig
from onboard.config.timing import Timing
from onboard.geometry.geodesy import Origin, wrapped_rad
from onboard.geometry.pointing import Poses
from onboard.nav.fixes import (
    Fixes,
    GroundedFeed,
    NavFeed,
    PilotedFeed,
    PulseClock,
    TimedFeed,
    TimeDoubt,
)
from onboard.nav.screening import (
    ATTITUDE,
    BRIDGED,
    BROKEN,
    COLUMNS,
    FAULTS,
    JOIN,
    POSITION,
    TIME,
    FixScreen,
)
from onboard.nav.smoothing import KNOT_COLUMNS, REACH_S, VELOCITY, evened_times, smoothed_knots

_CHUNK = 256  # fixes that share one choice of smoothing
_GATHER_S = 0.3  # of live fixes that are smoothed together, as each call also fits the context
_CONTEXT = 48  # fixes either side of them
_OVERHANG_S = 0.5  # that poses are extrapolated beyond the ends of a track
_ATTITUDE_WAIT_S = 1.5

OnFixes = Callable[[Fixes, Origin | None], None]


class Track(msgspec.Struct):
    """The screened and smoothed path of the antenna, as a spline through knots.

    A knot is a smoothed fix with its velocity. It never changes once it is made, so a live track
    has no seams. The fields are the whole state, so it can be checkpointed.
    """

    screen: FixScreen = msgspec.field(default_factory=FixScreen)
    fixes: np.ndarray = msgspec.field(default_factory=lambda: np.empty((0, COLUMNS)))
    used: int = 0  # of `fixes`, those that are knots already and are kept as context
    knots: np.ndarray = msgspec.field(default_factory=lambda: np.empty((0, KNOT_COLUMNS)))
    first_s: float = math.inf  # of the first knot that there ever was
    doubtful_s: list[tuple[float, float]] = []  # spans in which the fixes' times may be wrong

    def doubt(self, doubt: TimeDoubt, coming: Fixes) -> None:
        """Mark the track as doubtful from the doubt's start. Call it before adding `coming`."""
        start_s, stop_s = doubt.since_s, float(self.fixes[:, TIME].max(initial=doubt.since_s))
        if doubt.stepped:
            self.screen = self.screen.restarted()
        else:
            stop_s = float(coming.time_s.max(initial=stop_s))
        spans = list(self.doubtful_s)
        while spans and spans[-1][1] >= start_s:
            earlier = spans.pop()
            start_s, stop_s = min(start_s, earlier[0]), max(stop_s, earlier[1])
        self.doubtful_s = [*spans, (start_s, stop_s)]

    def add(self, fixes: Fixes, counters: Counter[str]) -> None:
        """Screen new fixes, and keep those that pass until they can be smoothed."""
        if len(fixes.time_s):
            self.fixes = np.concatenate([self.fixes, self.screen.screened(fixes, counters)])

    def smooth(self, lever_arm_m: Sequence[float], final: bool, counters: Counter[str]) -> None:
        """Make knots of the fixes whose later neighbours have come, or of all if `final`."""
        if final and not len(self.fixes):
            self.fixes = self.screen.unjudged()
        if self.used == len(self.fixes):
            return
        time_s, made = self.fixes[:, TIME], [self.knots]
        ready = len(time_s) if final else int(np.searchsorted(time_s, time_s[-1] - REACH_S))
        if not final and time_s[-1] - time_s[self.used] < REACH_S + _GATHER_S:
            return
        for begin, end in unbroken(self.fixes):
            for start in range(max(begin, self.used), min(end, ready), _CHUNK):
                stop, low = min(start + _CHUNK, end, ready), max(begin, start - _CONTEXT)
                around = self.fixes[low : min(end, stop + _CONTEXT)].copy()
                if (even_s := evened_times(around)) is not None:
                    counters["nav_fixes_jittery"] += stop - start
                    around[:, TIME] = even_s
                if len(around) > 1:
                    made.append(smoothed_knots(around, lever_arm_m)[start - low : stop - low])
        knots = np.concatenate(made)
        self.knots = knots[np.diff(np.maximum.accumulate(knots[:, TIME]), prepend=-np.inf) > 0]
        self.first_s = float(self.knots[:1, TIME].min(initial=self.first_s))
        spent = max(max(ready, self.used) - _CONTEXT, 0)
        self.fixes, self.used = self.fixes[spent:].copy(), max(ready, self.used) - spent

    def forget(self, before_s: float) -> None:
        """Drop the knots that no time from `before_s` on needs."""
        self.knots = self.knots[max(np.searchsorted(self.knots[:, TIME], before_s) - 2, 0) :]
        self.doubtful_s = [span for span in self.doubtful_s if span[1] >= before_s]

    def has_forgotten(self, time_s: float) -> bool:
        """Say whether the knots around a time have been dropped, so that `at` would only guess."""
        return len(self.knots) > 0 and self.knots[0, TIME] > max(time_s, self.first_s)

    def has_gap(self, start_s: float, stop_s: float) -> bool:
        """Say whether any time in a span lies between two knots that have fixes missing."""
        time_s = self.knots[:, TIME]
        low, high = max(bisect_left(time_s, start_s) - 1, 0), bisect_left(time_s, stop_s) + 1
        return bool((np.diff(time_s[low:high]) > self.screen.dropout_s).any())

    def at(self, time_s: NDArray) -> tuple[NDArray, NDArray]:
        """Return positions [time, (east, north, up)] at rising times, and which are doubtful.

        Between two knots the path is the cubic Hermite spline of their positions and velocities.
        """
        one, other, share = self._between(time_s)
        span_s = (other[:, TIME] - one[:, TIME])[:, None]
        chord_m = other[:, POSITION] - one[:, POSITION]
        leaving_m, arriving_m = (span_s * end[:, VELOCITY] - chord_m for end in (one, other))
        bow_m = share * (1 - share) * ((1 - share) * leaving_m - share * arriving_m)
        doubtful = other[:, JOIN] == BRIDGED
        for start_s, stop_s in self.doubtful_s:
            doubtful |= (start_s <= time_s) & (time_s <= stop_s)
        return one[:, POSITION] + share * chord_m + bow_m, doubtful

    def poses(self, time_s: NDArray, origin: Origin | None) -> Poses:
        """Return the poses at rising times. They are NaN across a break and beyond the ends."""
        position, velocity, attitude = values = np.full((3, len(time_s), 3), np.nan)
        if len(self.knots) > 1:
            one, other, share = self._between(time_s)
            change_rad = wrapped_rad(other[:, ATTITUDE] - one[:, ATTITUDE])
            position[:] = self.at(time_s)[0]
            velocity[:] = one[:, VELOCITY] + share * (other[:, VELOCITY] - one[:, VELOCITY])
            attitude[:] = one[:, ATTITUDE] + share * change_rad
            beyond_s = np.maximum(one[:, TIME] - time_s, time_s - other[:, TIME])
            values[:, (beyond_s > _OVERHANG_S) | (other[:, JOIN] == BROKEN)] = np.nan
        return Poses(
            position_m=position, velocity_m_s=velocity, attitude_rad=attitude, origin=origin
        )

    def _between(self, time_s: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Return the knots before and after each time, and its share [time, 1] of the interval."""
        # np.searchsorted would copy the column of the whole flight each time.
        low = max(bisect_left(self.knots[:, TIME], time_s[0]) - 2, 0)
        knots = self.knots[low : bisect_left(self.knots[:, TIME], time_s[-1]) + 2]
        later = np.clip(np.searchsorted(knots[:, TIME], time_s), 1, len(knots) - 1)
        one, other = knots[later - 1], knots[later]
        return one, other, ((time_s - one[:, TIME]) / (other[:, TIME] - one[:, TIME]))[:, None]


def unbroken(rows: NDArray) -> list[tuple[int, int]]:
    """Return the start and stop of each run of fixes or knots that has no break in it."""
    breaks = np.flatnonzero(rows[1:, JOIN] == BROKEN) + 1
    return list(pairwise([0, *breaks.tolist(), len(rows)]))


class TrackState(msgspec.Struct, frozen=True):
    """What a `TrackBuilder` needs to go on after ingest is restarted."""

    feed: bytes  # the feed's checkpoint
    reported: bool  # a file's faults have been counted
    track: Track | None  # only a live one, since a file is read again

    @property
    def mistimed_s(self) -> list[tuple[float, float]]:
        """The recent spans in which the fixes' times may be wrong. They may begin long ago."""
        return self.track.doubtful_s if self.track else []


class TrackBuilder:
    """Moves fixes from a feed into a `Track`, and reports the faults that are found in them.

    Without `feed` it opens `platform.nav`, and if that is not set the flight is taken to be
    straight, level and northward. `on_fixes` is called with the fixes as they come, unscreened.
    """

    def __init__(
        self,
        config: BaseConfig,
        feed: NavFeed | None,
        state: TrackState | None,
        on_fixes: OnFixes | None,
        timing: Timing,
    ) -> None:
        self.counters: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.conditions: dict[str, str] = {}
        self._platform, self._time_s = config.flight, timing.time_s
        if feed is None and self._platform and self._platform.nav is not None:
            from onboard.nav.feeds import open_nav  # a run without nav needs none of the readers

            feed = open_nav(config, timing)
        self._has_dem = isinstance(config, RadarConfig) and bool(config.map.terrain)
        self.feed, self._on_fixes = feed, on_fixes
        self.live = bool(feed and feed.live)
        self.pilot: PilotedFeed | None = feed if isinstance(feed, PilotedFeed) else None
        self.track = state.track if state and state.track else Track()
        self._time_doubts: list[TimeDoubt] = feed.time_doubts if isinstance(feed, TimedFeed) else []
        self.track.screen.trusts_times = isinstance(feed, TimedFeed)
        self._unread = bool(feed)  # a file is read once, and a live feed always has more
        self._reported = bool(state and state.reported)
        self._warned: set[str] = set()
        self._has_dropouts = False
        if feed and state:
            feed.restore(state.feed)

    @property
    def origin(self) -> Origin | None:
        origin = self.feed.origin if self.feed else None
        if origin and self._has_dem and isinstance(self.feed, GroundedFeed):
            return msgspec.structs.replace(origin, take_off_m=self.feed.take_off_m)
        return origin

    @property
    def has_axes(self) -> bool:
        """Whether the run's axes are chosen, which a live feed may wait minutes to do."""
        return not self.live or self.origin is not None or self.track.first_s < math.inf

    @property
    def known_s(self) -> float:
        """The time, on the pulses' clock, up to which the track is known."""
        return float(self.track.knots[-1:, TIME].max(initial=-math.inf))

    def extend(self, clock: PulseClock | None, final: bool) -> bool:
        """Add the fixes that have come. Return False if there is no feed, or its file is read."""
        if not (self.feed and self._unread):
            return False
        feed = self.feed
        fixes, self._unread = feed.take(clock), self.live
        if self._on_fixes:
            self._on_fixes(fixes, feed.origin)
        found = Counter(feed.counters)
        while self._time_doubts:
            self.track.doubt(self._time_doubts.pop(0), fixes)
        self.track.add(fixes, found)
        self.track.smooth(self._flight.lever_arm_m, final or not self.live, found)
        if not self._reported:
            self.counters.update(found)
        self._reported = not self.live
        if self.track.screen.trusts_times:
            del found["nav_clock_steps"]  # the feed has explained them
        self._has_dropouts |= bool(found.pop("nav_dropouts", 0))  # see `warn_of_dropout`
        for name in found.keys() & FAULTS.keys():
            self.warn_once(f"the navigation {FAULTS[name]}")
        if any(self._flight.lever_arm_m) and self._lacks_attitude(final or not self.live):
            self.warn_once(
                "the navigation has no attitude to turn platform.lever_arm_m by, so the nose is "
                "taken to be level and on the course, and any crab or tilt costs focus: log the "
                "attitude, or give the antenna's own positions and no lever arm"
            )
        if final and not self.has_axes:
            self.warn_once(
                "the autopilot gave no position, or was never armed and never moved off: for a "
                "run without arming, state platform.height_m"
            )
        self.warnings += feed.warnings
        self.conditions.clear()  # in place, since the placer shares it
        self.conditions.update(feed.conditions)
        feed.counters.clear()
        feed.warnings.clear()
        return True

    def flush(self) -> None:
        """Smooth the newest fixes at once, without waiting for those after them."""
        if len(self.track.fixes):
            self.track.smooth(self._flight.lever_arm_m, True, self.counters)

    def poses(self, first: int, count: int) -> Poses:
        """Return the poses of `count` pulses or frames, from number `first` on."""
        return self.poses_at(self._time_s(np.arange(first, first + count)))

    def poses_at(self, time_s: NDArray) -> Poses:
        """Return the poses at rising times, on the pulses' clock."""
        if not self.feed:
            return _straight_poses(self._flight, time_s)
        return self.track.poses(time_s, self.origin)

    def warn_of_dropout(self, first: int, count: int) -> None:
        """Warn if any of these pulses lies in a dropout. One that holds no pulse does no harm."""
        span_s = self._time_s(first), self._time_s(first + count - 1)
        if self._has_dropouts and self.track.has_gap(*span_s):
            self.warn_once(f"the navigation {FAULTS['nav_dropouts']}")

    def warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.warnings.append(text)

    def state(self, from_s: float = -math.inf) -> TrackState | None:
        """Return the checkpoint, with the live track from `from_s` on. It is None with no feed."""
        if not self.feed:
            return None
        track = None
        if self.live:
            track = msgspec.structs.replace(self.track)
            track.forget(from_s)
        return TrackState(self.feed.checkpoint(), self._reported, track)

    def close(self) -> None:
        if self.feed:
            self.feed.close()

    def _lacks_attitude(self, is_whole: bool) -> bool:
        """Whether most of the track has none. An autopilot's may begin after its positions."""
        knots = self.track.knots
        if not len(knots) or not (is_whole or np.ptp(knots[:, TIME]) > _ATTITUDE_WAIT_S):
            return False
        return bool(np.isnan(knots[:, ATTITUDE]).any(axis=1).mean() > 0.5)

    @property
    def _flight(self) -> Platform:
        assert self._platform, "only what flies has a track"
        return self._platform


def _straight_poses(platform: Platform, time_s: NDArray) -> Poses:
    """Return the poses of a level flight north from the origin, at the stated speed and height."""
    velocity_m_s = np.tile([0.0, platform.speed_m_s or 0.0, 0.0], (len(time_s), 1))
    position_m = velocity_m_s * time_s[:, None]
    position_m[:, 2] = platform.height_m
    return Poses(
        position_m=position_m, velocity_m_s=velocity_m_s, attitude_rad=np.zeros_like(position_m)
    )
