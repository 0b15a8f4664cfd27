"""The ingest stage: it reads pulses into the first ring, screens them and gives them their places.

It is the only stage that touches the source and the navigation. A file waits when the ring is full.
A radio cannot, so its pulses are then dropped and counted.
"""

import math
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.timing import Timing
from onboard.dsp.warmup import import_numba
from onboard.nav.fixes import PulseClock
from onboard.nav.placers import open_placer
from onboard.nav.placing import NavState, Placer
from onboard.nav.sorties import SORTIES_ENDING, StoredSorties
from onboard.nav.stored_legs import LEGS_ENDING
from onboard.pipeline.batches import SKIPPED, BatchReader, Dispatcher, HeldBatch
from onboard.pipeline.job import IngestState, Job, Setup
from onboard.runtime.messages import decode
from onboard.runtime.port import Port
from onboard.sources.protocol import Radio, Source, timing_of
from onboard.stream.screening import MISSING

if TYPE_CHECKING:
    from onboard.pipeline.recorder import Recorder


PACED_BATCH_S = 0.1
RADIO_BATCH_S = 0.25  # since a small radar's cost is nearly all for each batch
RADIO_BATCHES = 12  # that the ring must hold, for them to be longer than a paced file's
QUIET_S = 5.0  # past the end of `--seconds`, before a silent radio is given up
SLOW_DEVICE_S = 120.0  # for a radio to load its firmware, or a disk to take the last pulses


def ingest(port: Port) -> None:
    """Open the source, the navigation and the recorder, and pass on pulses until the end."""
    setup: Setup = decode(port.setup, Setup)
    job = setup.job
    state = decode(port.state, IngestState) if port.state else IngestState()
    if skipped := 0 if port.state else job.first_pulse:
        state = IngestState(next_pulse=skipped)
    if job.recording is None and job.config.source.kind == "simulator":
        import_numba()
    with closing(job.open_source()) as source:
        total = min(job.stop_pulse, math.inf if source.total is None else source.total)
        state = replace(state, total=None if math.isinf(total) else int(total))
        recorder = _recorder(job, source, state)
        timing = timing_of(source, job.config)
        with closing(_placer(job, source, timing, state, recorder)) as placer:
            stored = _stored_sorties(job)
            placer.sorties = state.itinerary.sorties or stored.sorties
            dispatcher = Dispatcher(port, placer, state, setup, recorder, timing)
            dispatcher.counters += Counter({SKIPPED: skipped})
            on_raw = recorder.add_pulses if recorder else None
            pulses = state.next_pulse, job.stop_pulse
            reader = BatchReader(source, job.config.feed, pulses, setup.gate, on_raw, stored.paused)
            _Intake(port, setup, source, reader, placer, dispatcher).run()


class _Intake:
    """Ingest's main loop, in one form for a file and another for a radio."""

    def __init__(
        self,
        port: Port,
        setup: Setup,
        source: Source,
        reader: BatchReader,
        placer: Placer,
        dispatcher: Dispatcher,
    ) -> None:
        self._port, self._source, self._reader = port, source, reader
        self._placer, self._dispatcher = placer, dispatcher
        feed = setup.job.config.feed
        self._timing = timing_of(source, setup.job.config)
        self._pace = setup.job.rate or math.inf
        pulse_bytes = math.prod(reader.shape) * source.dtype.itemsize
        wanted = self._pace * feed.rate_hz * PACED_BATCH_S
        if isinstance(source, Radio):
            room = port.capacity / (RADIO_BATCHES * pulse_bytes)
            wanted = max(wanted, min(feed.rate_hz * RADIO_BATCH_S, room))
        batch = max(1, int(min(setup.batch, wanted)))
        self._shape, self._batch_bytes = (batch, *reader.shape), batch * pulse_bytes
        self._clock: PulseClock | None = None

    def run(self) -> None:
        source, dispatcher = self._source, self._dispatcher
        if isinstance(source, Radio):
            self._from_radio(source)
        else:
            self._from_file()
        if self._clock:
            self._placer.listen(self._clock, final=True)
        dispatcher.dispatch(self._batch_bytes, final=True)
        self._port.allow_silence(SLOW_DEVICE_S)
        dispatcher.finish()

    def _await_start(self) -> None:
        self._dispatcher.warnings += self._reader.take_warnings()
        self._dispatcher.report()
        self._port.ready()
        while not (self._port.started or self._port.ended):
            self._port.wait("input")

    def _from_file(self) -> None:
        """Read a recording or the simulator, waiting for the pace and for room in the ring."""
        port, reader, pace, time_s = self._port, self._reader, self._pace, self._timing.time_s
        self._source.seek(reader.next_pulse)
        if not self._placer.live:
            self._placer.listen(None)
        self._await_start()
        # A restart catches up.
        origin_s = (
            self._dispatcher.state.origin_s
            or time.monotonic() - float(time_s(reader.next_pulse)) / pace
        )
        self._dispatcher.state = replace(self._dispatcher.state, origin_s=origin_s)
        self._clock = PulseClock(monotonic_s=origin_s)
        total = self._dispatcher.state.total or math.inf
        while reader.left > 0:
            due_s = origin_s + float(time_s(min(reader.next_pulse + self._shape[0], total))) / pace
            port.listen()
            while not port.ended and (early_s := due_s - time.monotonic()) > 0:
                port.listen(early_s)
            if port.ended:
                return
            room = port.allocate(self._shape, self._source.dtype)
            since_s = due_s if pace < math.inf else time.monotonic()
            self._pass_on(room[: reader.fill(room).pulses], since_s)

    def _from_radio(self, radio: Radio) -> None:
        """Start the radio once the other stages are ready, and from then on never wait for them."""
        port, reader, dispatcher = self._port, self._reader, self._dispatcher
        self._await_start()
        if port.ended:
            return
        if dispatcher.state.radio is not None:
            radio.restore(dispatcher.state.radio)
        port.allow_silence(SLOW_DEVICE_S)
        radio.seek(reader.next_pulse)
        quiet_s = QUIET_S + self._timing.longest_interval_s
        spill, give_up_s = np.empty(self._shape, radio.dtype), math.inf
        while reader.left > 0:
            if port.ended:
                radio.stop()
            room = port.try_allocate(self._shape, radio.dtype)
            pulses = reader.fill(spill if room is None else room).pulses
            now_s = time.monotonic()
            if pulses:
                give_up_s = now_s + self._timing.time_s(reader.left) + quiet_s
            if pulses and room is None:
                reader.counters = Counter(
                    {MISSING: reader.counters[MISSING] + pulses, "pulses_ring_full": pulses}
                )
                dispatcher.warnings.append(
                    "imaging fell behind the radio, and pulses were lost: raise "
                    "budget.memory_mib, or narrow the swath or the beam"
                )
            self._clock = radio.clock
            pace = radio.clock.pace if radio.clock else None
            dispatcher.state = replace(dispatcher.state, radio=radio.checkpoint(), pace=pace)
            dispatcher.counters.update(radio.counters)
            dispatcher.conditions = radio.conditions
            radio.counters.clear()
            self._pass_on(spill[:0] if room is None else room[:pulses], now_s)
            if now_s > give_up_s and not port.ended:
                dispatcher.warnings.append("the radio fell silent before --seconds were over")
                return
            port.listen()

    def _pass_on(self, samples: NDArray, since_s: float) -> None:
        """Hold the pulses just read, take in new fixes, and commit what can be placed."""
        reader, dispatcher = self._reader, self._dispatcher
        if len(samples) or reader.counters:
            held = samples if len(samples) else None
            dispatcher.add(HeldBatch(reader.next_pulse, held, reader.counters, since_s))
            reader.counters = Counter()
        dispatcher.warnings += reader.take_warnings()
        if self._clock or self._placer.live:  # a file's times may need the radio's clock
            self._placer.listen(self._clock)
        dispatcher.dispatch(self._batch_bytes)


def _recorder(job: Job, source: Source, state: IngestState) -> "Recorder | None":
    if job.recording is not None or not job.config.record.enabled:
        return None
    from onboard.pipeline.recorder import Recorder

    platform = job.config.flight
    has_nav = bool((platform and platform.nav) or source.nav)
    recorder = Recorder(Path(job.out), job.config, source.dtype, has_nav, state.next_pulse)
    recorder.set_sorties(state.itinerary.sorties)
    return recorder


def _stored_sorties(job: Job) -> StoredSorties:
    if job.recording is None:
        return StoredSorties()
    from onboard.sources.recordings.sigmf import with_ending

    return StoredSorties.read(with_ending(Path(job.recording), SORTIES_ENDING))


def _placer(
    job: Job, source: Source, timing: Timing, state: IngestState, recorder: "Recorder | None"
) -> Placer:
    stored_legs = None
    if job.recording is not None and not job.exact:
        from onboard.sources.recordings.sigmf import with_ending

        stored_legs = with_ending(Path(job.recording), LEGS_ENDING)
    return open_placer(
        job.config,
        source.nav,
        pulses=state.total,
        bends=job.mode.bends,
        first=job.first_pulse,
        timing=timing,
        stored_legs=stored_legs,
        sorties=_stored_sorties(job).sorties,
        state=decode(state.nav, NavState) if state.nav else None,
        on_fixes=recorder.add_fixes if recorder else None,
    )
