"""The two halves of ingest's work on a batch of pulses.

A `BatchReader` fills it from the source, straight into the first ring. A `Dispatcher` holds it
there until navigation can place its pulses, and then commits it to the accumulate stage.
"""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.config.source import Feed
from onboard.config.timing import Timing
from onboard.geometry.leg import Stretch
from onboard.nav.off_leg import no_leg_warning
from onboard.nav.placers import LegPlacer
from onboard.nav.placing import Placer, Places
from onboard.pipeline.itinerary import Phase
from onboard.pipeline.job import IngestState, Setup
from onboard.pipeline.losses import LOST_GROUND, LossJudge, lost_runs
from onboard.runtime.messages import encode
from onboard.runtime.port import Port, Work
from onboard.sources.protocol import Batch, Source
from onboard.stream.headers import Frames, Pulses
from onboard.stream.screening import MISSING, Screen
from onboard.stream.tones import ToneWatch

PIECE_BYTES = 3 << 19  # read and screened while it is still in the cache

if TYPE_CHECKING:
    from onboard.pipeline.recorder import Recorder


OFF_LEG = "pulses_off_leg"
SKIPPED = "pulses_skipped"
NOT_RECORDED = "pulses_not_recorded"
HELD_SHARE = 0.7  # of the ring; the rest keeps the next stage busy
MAX_SPANS = 100
CEASED_S = 3.0  # with no pulse after a landing, before the radar is taken to be off


class BatchReader:
    """Fills batches with consecutive, screened pulses, reading a cache-sized piece at a time.

    `pulses` is the number of the first one, and the number to stop before. Each is screened whole,
    and then cut to the range `gate`, if there is one. `on_raw` is called with each piece before
    either. `paused` has the start and stop of each gap that a recording left on purpose.
    """

    def __init__(
        self,
        source: Source,
        feed: Feed,
        pulses: tuple[int, float],
        gate: tuple[int, int] | None = None,
        on_raw: Callable[[int, NDArray], None] | None = None,
        paused: Sequence[tuple[int, int]] = (),
    ) -> None:
        self.next_pulse, self._end_pulse = pulses
        self.shape = (*feed.shape[:-1], gate[1] - gate[0]) if gate else feed.shape
        self.counters: Counter[str] = Counter()
        self._source = source
        self._on_raw, self._paused = on_raw, paused
        self._screen = Screen(source.full_scale, feed.unit == "frame")
        self._piece_pulses = max(1, PIECE_BYTES // (math.prod(feed.shape) * source.dtype.itemsize))
        self._gate = slice(*gate) if gate else None
        self._whole = np.empty((self._piece_pulses if gate else 0, *feed.shape), source.dtype)
        self._after_gap: tuple[Batch, NDArray] | None = None

    @property
    def left(self) -> float:
        """How many pulses remain to be read, which may be infinite."""
        return self._end_pulse - self.next_pulse

    def fill(self, out: NDArray) -> Batch:
        """Fill `out` [pulse, ...], but stop at a gap, at the end, or if no more has come yet."""
        filled = 0
        while filled < len(out) and self.left > 0:
            kept = out[filled : filled + self._piece_pulses]
            room = self._whole[: len(kept)] if self._gate else kept
            piece = self._read(room)
            if piece is None:
                self._end_pulse = self.next_pulse
                break
            if piece.first > self.next_pulse:
                if filled:
                    self._after_gap = piece, room[: piece.pulses].copy()
                    break
                self._skip_to(int(min(piece.first, self._end_pulse)))
            count = int(min(piece.pulses, self.left))
            if self._on_raw and count:
                self._on_raw(self.next_pulse, room[:count])
            self._screen.clean(room[:count], self.counters)
            if self._gate:
                kept[:count] = room[:count, ..., self._gate]
            filled += count
            self.next_pulse += count
            if count < len(room):
                break
        return Batch(self.next_pulse - filled, filled)

    def take_warnings(self) -> list[str]:
        taken = [*self._source.warnings, *self._screen.warnings]
        self._source.warnings.clear()
        self._screen.warnings.clear()
        return taken

    def _skip_to(self, stop: int) -> None:
        """Count the pulses of a gap: as lost, unless the recording was paused."""
        first, self.next_pulse = self.next_pulse, stop
        overlaps = (min(stop, end) - max(first, start) for start, end in self._paused)
        paused = min(sum(count for count in overlaps if count > 0), stop - first)
        self.counters += Counter({NOT_RECORDED: paused, MISSING: stop - first - paused})

    def _read(self, room: NDArray) -> Batch | None:
        if not self._after_gap:
            return self._source.read(room)
        (piece, samples), self._after_gap = self._after_gap, None
        room[: piece.pulses] = samples
        return piece


@dataclass
class HeldBatch:
    """A batch that waits for navigation to place it, with the losses up to pulse `stop`.

    The losses are committed with it, so that a restart counts none twice.
    """

    stop: int
    samples: NDArray | None  # the last of those pulses, held in the ring
    counters: Counter[str]
    since_s: float


class Dispatcher:
    """Holds batches in the ring until their places are known, and then commits them in order.

    `state` is ingest's checkpoint, as of the last batch that was committed.
    """

    def __init__(
        self,
        port: Port,
        placer: Placer,
        state: IngestState,
        setup: Setup,
        recorder: "Recorder | None",
        timing: Timing | None = None,
    ) -> None:
        self.state = state
        self.counters: Counter[str] = Counter()  # for the next commit
        self.warnings: list[str] = []
        self.conditions: dict[str, str] = {}  # those of the radio
        feed = setup.job.config.feed
        self._first_sample = setup.gate[0] if setup.gate else 0
        samples = setup.gate[1] - setup.gate[0] if setup.gate else feed.shape[-1]
        self._one_pulse = (1, *feed.shape[:-1], samples)
        self._port = port
        self._placer = placer
        self._timing = timing or feed.timing
        self._needs_legs = feed.placing in ("legs", "both")
        config = setup.job.config
        self._judge = (
            LossJudge(config, state.losses, timing) if isinstance(config, RadarConfig) else None
        )
        self._recorder = recorder
        self._tones = ToneWatch(config) if isinstance(config, RadarConfig) else None
        self._waiting: deque[HeldBatch] = deque()
        self._has_saved_axes = placer.has_axes()
        self._added_s = time.monotonic()
        self._placed_from_s = -math.inf  # the time of the first pulse in the last batch placed
        self._is_recorded: Callable[[], bool] | None = None  # all up to the landing in hand

    def add(self, batch: HeldBatch) -> None:
        if batch.samples is not None:
            self._port.hold(batch.samples)
        self._waiting.append(batch)
        self._added_s = time.monotonic()

    def dispatch(self, batch_bytes: int, final: bool = False) -> None:
        """Commit the batches that can be placed, and any that the ring cannot hold any longer."""
        port, waiting = self._port, self._waiting
        has_news = self._enter_sorties() or self._placer.has_axes() != self._has_saved_axes
        has_news |= self._enter_phase()
        most_bytes = min(HELD_SHARE * port.capacity, port.capacity - 2 * batch_bytes)
        while waiting and (
            final
            or waiting[0].samples is None
            or port.held_bytes > most_bytes
            or self._placer.is_ready(waiting[0].stop, waiting[-1].stop)
        ):
            self._commit(self._placed(waiting.popleft()))
        has_news |= self._enter_landing() or bool(
            self.counters or self.warnings or self._placer.warnings
        )
        if has_news or self._all_conditions() != port.conditions:
            self.report()

    def report(self) -> None:
        """Commit the counters, the warnings and the state, with no pulses."""
        self._commit(Work(None))

    def finish(self) -> None:
        """After the last batch, close the recording and warn if no pulse lay on a leg."""
        if self._recorder:
            self._recorder.close()
        while self._enter_landing():  # those that waited for the disk
            pass
        if self._needs_legs and self.state.next_pulse and not self.state.legs:
            placer = self._placer
            if isinstance(placer, LegPlacer):
                self.warnings.append(placer.no_leg_warning())
            else:
                self.warnings.append(no_leg_warning(Counter()))
        self.report()

    def _enter_sorties(self) -> bool:
        """Bring the itinerary's sorties up to date, and say whether they changed."""
        sorties, itinerary = self._placer.sorties, self.state.itinerary
        if sorties == itinerary.sorties:
            return False
        self.state = replace(self.state, itinerary=replace(itinerary, sorties=sorties))
        if self._recorder:
            self._recorder.set_sorties(sorties)
        return True

    def _enter_phase(self) -> bool:
        """Bring the phase of the day up to date, and say whether it changed."""
        before, sorties, pilot = self.state.phase, self._placer.sorties, self._placer.pilot
        is_armed = bool(sorties) and sorties[-1].disarmed_s is None
        phase = Phase(
            has_samples=before.has_samples or bool(self._waiting),
            has_position=before.has_position or bool(pilot and pilot.has_position),
            is_flying=is_armed or bool(pilot and pilot.is_flying),
            has_landed=bool(sorties) and not is_armed,
        )
        if phase != before:
            self.state = replace(self.state, phase=phase)
        return phase != before

    def _enter_landing(self) -> bool:
        """Count a landing once its pulses are committed and recorded, and say whether one was."""
        if not self._is_recorded and self._has_passed(self.state.itinerary.next_landing_s):
            self._is_recorded = self._recorder.mark() if self._recorder else lambda: True
        if not (self._is_recorded and self._is_recorded()):
            return False
        itinerary, self._is_recorded = self.state.itinerary, None
        self.state = replace(
            self.state, itinerary=replace(itinerary, landings=itinerary.landings + 1)
        )
        return True

    def _has_passed(self, landing_s: float) -> bool:
        """Say whether all pulses up to a landing have been committed, and their leg is closed.

        A pulse from after the landing closes the leg. If the radar is off, none will come, so a
        blank one carries the news instead.
        """
        if self._placed_from_s > landing_s:
            return True
        has_ceased = not self._waiting and time.monotonic() - self._added_s > CEASED_S
        if math.isinf(landing_s) or not (self._placer.live and has_ceased):
            return False
        if (blank := self._port.try_allocate(self._one_pulse, np.complex64)) is None:
            return False
        if places := self._placer.end_leg(self.state.next_pulse):
            blank[...] = 0
            self._commit(self._on_legs(Work(None, samples=blank), self.state.next_pulse, places))
        return True

    def _placed(self, batch: HeldBatch) -> Work:
        """Place a batch. If none of its pulses is on a leg, it is dropped from the ring."""
        work = Work(None, latency_s=time.monotonic() - batch.since_s)
        self.counters.update(batch.counters)
        self.state = replace(self.state, next_pulse=batch.stop)
        if batch.samples is None:
            self._judged(batch, [])
            return work
        first = batch.stop - len(batch.samples)
        self._placed_from_s = self._time_s(first)
        stretches, poses = places = self._placer.places(first, len(batch.samples))
        if stretches is None:
            work.header, work.samples = Frames(first=first, poses=poses), batch.samples
            return work
        if off_leg := len(batch.samples) - sum(len(stretch.along_m) for stretch in stretches):
            self.counters[OFF_LEG] += off_leg
        if not (stretches := self._judged(batch, stretches)):
            self._port.drop_held()
            return work
        for stretch in stretches:
            if self._tones and (tone := self._tones.listen(batch.samples, first, stretch)):
                self.warnings.append(tone)
        work.samples = batch.samples
        return self._on_legs(work, first, places._replace(stretches=stretches))

    def _judged(self, batch: HeldBatch, stretches: list[Stretch]) -> list[Stretch]:
        """List the ground that the batch's losses leave doubtful, and mark its stretches."""
        if not (self._judge and self._needs_legs):
            return stretches
        lost = lost_runs(batch.stop, batch.samples, batch.counters)
        stretches, span_s = self._judge.judge(lost, stretches, self._placer.sorties)
        self.state = replace(self.state, losses=self._judge.state)
        if span_s:
            self.state = replace(self.state, doubtful_s=_joined(self.state.doubtful_s, *span_s))
            self.warnings.append(LOST_GROUND)
        return stretches

    def _on_legs(self, work: Work, first: int, places: Places) -> Work:
        """Note and record the places of the work's pulses, and give it their header."""
        stretches, poses = places.stretches or [], places.poses
        for stretch in stretches:
            self._note(stretch)
        if self._recorder:
            self._recorder.add_stretches(stretches)
        work.header = Pulses(
            first=first, stretches=stretches, first_sample=self._first_sample, poses=poses
        )
        return work

    def _note(self, stretch: Stretch) -> None:
        """Add a stretch to the summary's legs and its doubtful spans of time."""
        spans = self.state.doubtful_s
        if stretch.doubtful:
            self.counters["pulses_doubtful"] += len(stretch.along_m)
            spans = _joined(spans, self._time_s(stretch.first), self._time_s(stretch.stop))
        legs, itinerary = (
            stretch.leg.number + 1,
            self.state.itinerary.with_stretch(stretch, self._time_s(stretch.stop)),
        )
        self.state = replace(self.state, legs=legs, itinerary=itinerary, doubtful_s=spans)

    def _time_s(self, pulse: int) -> float:
        return float(self._timing.time_s(pulse))

    def _all_conditions(self) -> dict[str, str]:
        recording = self._recorder.conditions if self._recorder else {}
        return self.conditions | self._placer.conditions | recording

    def _commit(self, work: Work) -> None:
        placer = self._placer
        self.counters.update(placer.counters)
        placer.counters.clear()
        for texts in (placer.warnings, self._recorder.warnings if self._recorder else []):
            while texts:
                self.warnings.append(texts.pop(0))
        nav, self._has_saved_axes = placer.state(), placer.has_axes()
        # A fault of the clock may show only after the pulses that it mistimed have gone on.
        spans, placed_s = self.state.doubtful_s, self._time_s(self.state.next_pulse)
        for start_s, end_s in nav.track.mistimed_s if nav else []:
            spans = _joined(spans, max(start_s, 0), min(end_s, placed_s))
        self.state = replace(self.state, doubtful_s=spans, flight_s=placed_s)
        work.state = replace(self.state, nav=encode(nav) if nav else None)
        work.counters, work.warnings = self.counters, self.warnings
        self.counters, self.warnings = Counter(), []
        work.conditions = self._all_conditions()
        self._port.commit(work)


def _joined(
    spans: list[tuple[float, float]], start: float, end: float
) -> list[tuple[float, float]]:
    """Return rising spans with one more. Past `MAX_SPANS`, the last grows to cover the rest."""
    if end <= start:
        return spans
    touched = [(start, end), *(span for span in spans if span[0] <= end and start <= span[1])]
    whole = min(span[0] for span in touched), max(span[1] for span in touched)
    spans = sorted([whole, *(span for span in spans if span not in touched)])
    return spans if len(spans) <= MAX_SPANS else [*spans[:-2], (spans[-2][0], spans[-1][1])]
