"""Ties a sender's steady counter to this computer's clock, from the times at which its data come.

The counter is a radio's sample count or an autopilot's time since boot. A *lag* is the time of an
arrival less the counter's time in it: the offset between the two clocks, plus a delay. The
estimator assumes three things.

- The counter is steady. It runs at this computer's rate, to within `DRIFT`.
- Delay is only ever positive. So the least lag is the best, and a lag that rises faster than drift
  allows is a backlog, which moves nothing.
- The least delay is negligible. If the lag later falls, it was not, and the estimate falls too.

Lateness that lasts cannot be told from a counter that skipped, and is reported as `Lateness`. A lag
that rises or falls in a straight line shows that the counter has another rate: see `pace`.
"""

import math
import statistics

import msgspec
from msgspec.structs import replace

DRIFT = 2e-4  # the most that two crystals differ by
TOLERANCE_S = 0.025  # of time that is not worth a doubt: 0.6 m at 25 m/s

_WINDOW_S = 0.25  # of arrivals, of which only the quickest is judged
_WITNESSES = 3  # early windows in a row show that the lag has fallen; fewer hold wild stamps
_CALM_S = 0.5  # with no early window, after which the estimate has settled
_LASTING_S = 3.0
_SLIGHT_S = 0.1  # a busy computer keeps arrivals so late for seconds on end
_BACKLOG_S = 30.0  # longer lateness is in doubt even if it varies, as a queue's does
_MARK_S, _MARKS = 1.0, 8  # the pace is fitted to the quickest arrival of each of so many spans


class Bound(msgspec.Struct, frozen=True):
    """An upper bound on the offset between two clocks, as of the monotonic time `at_s`."""

    lag_s: float = math.inf
    at_s: float = 0.0

    def drift_s(self, now_s: float) -> float:
        """Return how far the clocks may have drifted since."""
        return DRIFT * abs(now_s - self.at_s)

    def at(self, now_s: float) -> float:
        """Return the most that the offset can be at another time."""
        return self.lag_s + self.drift_s(now_s)

    def tightened(self, now_s: float, lag_s: float) -> "Bound":
        return Bound(min(lag_s, self.at(now_s)), now_s)


class Lateness(msgspec.Struct, frozen=True):
    """A spell in which nothing has come on time."""

    since_s: float  # on the counter
    by_s: float
    most_s: float
    level: Bound  # the lag that it has kept to lately, and since when
    lasting: bool = False  # it is doubtful, and too large or too long to pass without a word
    doubtful: bool = False  # it is as steady or as long as if the counter had skipped


class SteadyClock(msgspec.Struct):
    """The estimator. Its fields are the whole state, so it can be checkpointed."""

    held: Bound = Bound()  # the estimate, and when an arrival last bore it out
    since_s: float = 0.0  # on the counter: a fall shows times from here on to be wrong
    late: Lateness | None = None
    quickest: Bound = Bound()  # of the open window
    opened_s: float = -math.inf
    early_windows: int = 0
    fell_s: float = math.inf  # the last early arrival
    marks: tuple[Bound, ...] = ()  # the last is of a span that is still open
    marked_s: float = -math.inf  # when that opened
    pace: float | None = None  # the counter's seconds in one of this computer's, when last steady

    @property
    def lag_s(self) -> float:
        """This computer's time less the counter's. It is infinite before the first arrival."""
        return self._best.lag_s

    @property
    def settled(self) -> bool:
        """Whether the lag has stopped falling, as it does while a backlog drains."""
        return self.opened_s - self.fell_s > _CALM_S

    def observe(self, arrival_s: float, lag_s: float) -> None:
        """Note an arrival and its lag."""
        if arrival_s - self.opened_s < _WINDOW_S:
            if lag_s < self.quickest.lag_s:
                self.quickest = Bound(lag_s, arrival_s)
            return
        if math.isfinite(self.opened_s):
            self._judge(self.quickest.at_s, self.quickest.lag_s)
            self._mark(self.quickest)
        self.quickest, self.opened_s = Bound(lag_s, arrival_s), arrival_s

    def forget_pace(self) -> None:
        """Start the fit of the pace again, after arrivals whose times say nothing of the sender."""
        self.marks, self.marked_s, self.pace = (), -math.inf, None

    def is_early(self, arrival_s: float, lag_s: float) -> bool:
        """Say whether something came sooner than a steady counter allows."""
        return lag_s < self.lag_s - self._best.drift_s(arrival_s) - TOLERANCE_S

    @property
    def _best(self) -> Bound:
        return self.held if self._is_held else self.quickest

    @property
    def _is_held(self) -> bool:
        return math.isfinite(self.held.lag_s)

    def _mark(self, quickest: Bound) -> None:
        """Fit the pace anew at the end of each span. A step or a backlog is no straight line."""
        if quickest.at_s - self.marked_s < _MARK_S:
            if quickest.lag_s < self.marks[-1].lag_s:
                self.marks = (*self.marks[:-1], quickest)
            return
        if len(self.marks) == _MARKS:
            times_s, lags_s = [m.at_s for m in self.marks], [m.lag_s for m in self.marks]
            slope, start_s = statistics.linear_regression(times_s, lags_s)
            if all(abs(start_s + slope * m.at_s - m.lag_s) < TOLERANCE_S / 5 for m in self.marks):
                self.pace = 1 - slope
        self.marks, self.marked_s = (*self.marks[1 - _MARKS :], quickest), quickest.at_s

    def _judge(self, now_s: float, lag_s: float) -> None:
        """Move the estimate by a window's quickest arrival, or count the window early or late."""
        if not self._is_held or self.is_early(now_s, lag_s):
            self.early_windows, self.fell_s = self.early_windows + 1, now_s
            if not self._is_held or self.early_windows >= _WITNESSES:
                self.held, self.late, self.early_windows = Bound(lag_s, now_s), None, 0
            return
        self.early_windows = 0
        by_s, allowed_s = lag_s - self.held.lag_s, TOLERANCE_S + self.held.drift_s(now_s)
        if self.late:  # waiting does not explain a step away: most of it has to go
            allowed_s = max(TOLERANCE_S, min(allowed_s, self.late.most_s / 2))
        if by_s > allowed_s:
            self.late = self._later(now_s, lag_s, by_s)
            return
        if abs(by_s) > TOLERANCE_S:  # drift that went unseen, which casts no doubt on the past
            self.since_s = now_s - lag_s
        self.held, self.late = self.held.tightened(now_s, lag_s), None

    def _later(self, now_s: float, lag_s: float, by_s: float) -> Lateness:
        late = self.late or Lateness(now_s - lag_s, by_s, by_s, Bound(lag_s, now_s))
        level = late.level if abs(lag_s - late.level.lag_s) < TOLERANCE_S else Bound(lag_s, now_s)
        lasted_s = now_s - lag_s - late.since_s
        doubtful = late.doubtful or now_s - level.at_s > _LASTING_S or lasted_s > _BACKLOG_S
        return replace(
            late,
            by_s=by_s,
            most_s=max(late.most_s, by_s),
            level=level,
            lasting=late.lasting or (doubtful and (by_s > _SLIGHT_S or lasted_s > _BACKLOG_S)),
            doubtful=doubtful,
        )
