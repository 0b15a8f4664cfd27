"""The ingest stage: pulses from the source into the first ring, screened and placed."""

import math
import time
from collections import Counter
from contextlib import closing

from numpy.typing import NDArray

from onboard.config.leg import CORRIDOR_M
from onboard.imaging.screening import MISSING, Screen
from onboard.imaging.stripmap.headers import Pulses
from onboard.nav.navigator import Navigator
from onboard.runtime.codec import decode
from onboard.runtime.port import Port, Work
from onboard.sources.feeds import open_feed
from onboard.sources.protocol import Batch, Source
from onboard.stages.table import IngestState, Job, Setup

PIECE_BYTES = 3 << 18  # read and screened while it is still in the core's own cache
PACED_BATCH_S = 0.1


class Reader:
    """Fills a batch with consecutive, screened pulses, a piece at a time."""

    def __init__(self, source: Source, next_pulse: int, end_pulse: float) -> None:
        self.next_pulse = next_pulse
        self.counters: Counter[str] = Counter()
        self._source = source
        self._end_pulse = end_pulse
        self._screen = Screen(source.full_scale)
        self._after_gap: tuple[Batch, NDArray] | None = None

    @property
    def left(self) -> float:
        return self._end_pulse - self.next_pulse

    def fill(self, out: NDArray) -> Batch:
        """Stops short at a gap, at the end, and when the source has no more for now."""
        piece_pulses = max(1, PIECE_BYTES // out[0].nbytes)
        filled = 0
        while filled < len(out) and self.left > 0:
            room = out[filled : filled + piece_pulses]
            piece = self._read(room)
            if piece is None:
                self._end_pulse = self.next_pulse
                break
            if piece.first > self.next_pulse:
                if filled:
                    self._after_gap = piece, room[: piece.pulses].copy()
                    break
                missing = int(min(piece.first - self.next_pulse, self.left))
                self.counters[MISSING] += missing
                self.next_pulse += missing
            count = int(min(piece.pulses, self.left))
            self._screen.clean(room[:count], self.counters)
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

    def _read(self, room: NDArray) -> Batch | None:
        if not self._after_gap:
            return self._source.read(room)
        (piece, samples), self._after_gap = self._after_gap, None
        room[: piece.pulses] = samples
        return piece


def ingest(port: Port) -> None:
    setup: Setup = decode(port.setup, Setup)
    job = setup.job
    with closing(open_feed(job.config, job.recording, job.seconds)) as source:
        first = decode(port.state, IngestState).next_pulse if port.state else 0
        source.seek(first)
        _feed(port, setup, source, first)


def _feed(port: Port, setup: Setup, source: Source, first: int) -> None:
    job, radar = setup.job, setup.job.config.radar
    navigator = Navigator(
        job.config,
        getattr(source, "nav", None),
        pulses=source.total,
        corridor_m=math.inf if job.exact else CORRIDOR_M,
    )
    wanted = _pulses_wanted(job)
    reader = Reader(source, first, wanted)
    total = min(wanted, math.inf if source.total is None else source.total)
    known_total = None if math.isinf(total) else int(total)
    pace_hz = job.rate * radar.prf_hz if job.rate else math.inf
    batch = max(1, int(min(setup.batch, pace_hz * PACED_BATCH_S)))

    port.commit(Work(IngestState(first, known_total), warnings=reader.take_warnings()))
    port.ready()
    while not (port.started or port.ended):
        port.wait("input")

    origin_s = time.monotonic() - first / pace_hz
    while reader.left > 0:
        due_s = origin_s + min(reader.next_pulse + batch, total) / pace_hz
        port.listen()
        while not port.ended and (early_s := due_s - time.monotonic()) > 0:
            port.listen(min(early_s, 60))
        if port.ended:
            return
        room = port.allocate((batch, radar.samples_per_pulse), source.dtype)
        since_s = due_s if job.rate else time.monotonic()
        read = reader.fill(room)
        work = Work(IngestState(reader.next_pulse, known_total), counters=reader.counters)
        if read.pulses:
            work.header = Pulses(first=read.first, stretches=navigator.place(*read))
            work.samples = room[: read.pulses]
        work.warnings, work.latency_s = reader.take_warnings(), time.monotonic() - since_s
        port.commit(work)
        reader.counters.clear()


def _pulses_wanted(job: Job) -> float:
    if job.seconds is None:
        return math.inf
    return max(1, round(job.seconds * job.config.radar.prf_hz))
