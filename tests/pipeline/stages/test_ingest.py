"""Ingest with a real port and ring, between a scripted radio and a scripted supervisor."""

import os
import threading
from collections import Counter, deque
from unittest.mock import patch

import numpy as np
import pytest

from onboard.modes.registry import config_from_tables, load_config
from onboard.nav.fixes import Fixes, PulseClock, TimeDoubt
from onboard.pipeline.job import IngestState, Job, Setup
from onboard.pipeline.losses import LOST_GROUND
from onboard.pipeline.stages import ingest
from onboard.runtime import messages
from onboard.runtime.messages import decode, encode
from onboard.runtime.port import Port
from onboard.runtime.ring import Ring, create_ring
from onboard.sources.protocol import Batch
from onboard.sources.recordings.sigmf import embedded_tables
from onboard.sources.recordings.sigmf_writer import SigmfWriter
from onboard.stream.headers import Pulses

PRF_HZ, SAMPLES = 100, 1000


class Radio:
    """Each pulse holds its number."""

    dtype, total, full_scale = np.dtype(np.complex64), None, None
    clock, stopped = PulseClock(monotonic_s=0.0), False

    def __init__(self, lost=(), speed_m_s=None):
        self.counters, self.warnings, self.next = Counter(overflows=1), ["too hot"], 0
        self.lost, self.restored, self.conditions = lost, None, {}
        self.nav = None if speed_m_s is None else Autopilot(self, speed_m_s)

    def stop(self):
        self.stopped = True

    def read(self, out):
        if self.stopped:
            return None
        while self.next in self.lost:
            self.next += 1
        first = self.next
        while self.next - first < min(len(out), 7) and self.next not in self.lost:
            out[self.next - first] = self.next
            self.next += 1
        return Batch(first, self.next - first)

    def seek(self, pulse):
        self.next = max(self.next, pulse)

    def checkpoint(self):
        return b"tuned"

    def restore(self, checkpoint):
        self.restored = checkpoint

    def close(self):
        pass


class Autopilot:
    """Silent from 15 to 16 s."""

    live, origin = True, None

    def __init__(self, radio, speed_m_s):
        self.counters, self.warnings, self.conditions = Counter(), [], {}
        self.arming = []
        self._radio, self._speed_m_s, self._next = radio, speed_m_s, 0

    def take(self, clock):
        time_s = np.arange(self._next, stop := self._radio.next // 4 + 1) / 25
        time_s, self._next = time_s[(time_s <= 15) | (time_s >= 16)], stop
        place_m = np.column_stack([np.sin(time_s), self._speed_m_s * time_s, 50 + 0 * time_s])
        return Fixes(time_s, place_m, np.nan * place_m)

    def checkpoint(self):
        return b""

    def restore(self, checkpoint):
        pass

    def close(self):
        pass


class Supervisor:
    """Stands in for the socket. It frees the ring only while it is not `stalled`."""

    def __init__(self, job, ring_pulses, state, stalled, stop):
        self.counters, self.warnings, self.stretches, self.numbers = Counter(), [], [], []
        self.stalled, self.stop, self.unfreed = stalled, stop, []
        self.fd = create_ring("test", ring_pulses * SAMPLES * 8)
        self.ring = Ring(self.fd)
        setup = Setup(job=job, batch=16, telemetry_address="", telemetry_path="")
        resume = messages.Resume(
            setup=encode(setup),
            state=state and encode(state),
            input_fd=None,
            output_fd=self.fd,
            inputs=[],
            outputs=[],
            started=True,
            ended=False,
        )
        self.mail = deque([resume])

    def recv(self):
        return encode(self.mail.popleft())  # an ingest that waits fails here

    def get(self, option):
        if self.unfreed and not self.stalled():
            self.free()
        if self.stop():
            self.mail.append(messages.End())
            self.stop = lambda: False
        return bool(self.mail)

    def free(self):
        for record in self.unfreed:
            header = decode(record.header, Pulses)
            numbers = self.ring.array(record.offset, record.shape, record.dtype)[:, -1].real
            assert list(numbers) == list(range(header.first, header.first + len(numbers)))
            self.numbers += list(numbers)
            self.stretches += header.stretches
        self.mail.append(messages.Free(len(self.unfreed)))
        self.unfreed = []

    def send(self, frame):
        if isinstance(commit := decode(frame, messages.FromStage), messages.Commit):
            self.state = decode(commit.state, IngestState)
            self.counters.update(commit.counters)
            self.warnings += commit.warnings
            self.conditions = commit.conditions
            self.unfreed += [commit.record] if commit.record else []


def run(job, ring_pulses=2500, state=None, stalled=lambda: False, stop=lambda: False):
    supervisor = Supervisor(job, ring_pulses, state, stalled, stop)
    ingest.ingest(Port(supervisor))
    supervisor.free()
    os.close(supervisor.fd)
    return supervisor


def fly(radio, seconds, out="", overrides=None, **options):
    settings = {"radar.prf_hz": PRF_HZ, "radar.samples_per_pulse": SAMPLES, **(overrides or {})}
    job = Job(load_config("multirotor", settings), str(out), rate=1.0, seconds=seconds)
    with patch.object(Job, "open_source", return_value=radio):
        return run(job, **options)


def replay(path):
    config = config_from_tables(embedded_tables(path), folder=path.parent)
    return run(Job(config, "", recording=str(path)))


def places(stretches):
    rows = [[range(one.first, one.stop), one.along_m, *one.offsets_m.T] for one in stretches]
    return np.hstack(rows)


def test_a_full_ring_costs_pulses_and_never_holds_the_radio():
    radio = Radio(lost=range(20, 25))
    seen = fly(radio, 5, ring_pulses=50, stalled=lambda: 100 < radio.next < 300)
    assert seen.state.next_pulse == 500
    assert 140 < seen.counters["pulses_ring_full"] < 200
    assert seen.counters["pulses_missing"] == seen.counters["pulses_ring_full"] + 5
    assert len(seen.numbers) == 500 - seen.counters["pulses_missing"]
    assert seen.counters["overflows"] == 1 and "too hot" in seen.warnings


@pytest.mark.parametrize("ring_pulses", [400, 2500])
def test_a_signal_passes_on_the_pulses_that_wait_for_nav(ring_pulses):
    radio = Radio(speed_m_s=20)
    seen = fly(radio, None, ring_pulses=ring_pulses, stop=lambda: radio.next > 800)
    assert seen.numbers == list(range(radio.next))
    assert not seen.counters["pulses_missing"]


def test_a_restarted_ingest_counts_the_pulses_that_were_held_as_lost():
    radio = Radio()
    radio.next = 130
    seen = fly(radio, 2, state=IngestState(next_pulse=100, radio=b"before"))
    assert (radio.restored, seen.state.radio) == (b"before", b"tuned")
    assert seen.numbers == list(range(130, 200))
    assert seen.counters["pulses_missing"] == 30


@pytest.mark.parametrize("lost", [range(600, 1000), range(600, 1000, 2)])
def test_ground_that_lost_many_pulses_is_listed_and_marked(lost):
    seen = fly(Radio(lost=lost, speed_m_s=8), 14)
    [(start_s, end_s)] = seen.state.doubtful_s
    assert 1.9 < start_s < 4 and end_s == pytest.approx(14, abs=0.1)  # half an aperture is 4 s
    marked = [one.first for one in seen.stretches if one.doubtful]
    assert 600 < min(marked) <= max(marked) <= 1000
    assert LOST_GROUND in seen.warnings


@pytest.mark.parametrize("lost", [range(600, 603), range(0, 1400, 25)])
def test_a_few_lost_pulses_raise_no_doubt(lost):
    seen = fly(Radio(lost=lost, speed_m_s=8), 14)
    assert not seen.state.doubtful_s and LOST_GROUND not in seen.warnings
    assert seen.state.phase.has_samples


def test_a_flight_with_no_leg_says_so_and_loses_nothing():
    seen = fly(Radio(speed_m_s=0), 14)
    assert (seen.counters["pulses_off_leg"], seen.counters["pulses_missing"]) == (1400, 0)
    assert "no pulse lies on a leg" in seen.warnings[-1]
    assert "nav_offset_s" not in seen.warnings[-1]  # advice for a file


def test_a_replay_places_pulses_as_the_flight_did_even_after_a_crash(tmp_path):
    record = {"record.enabled": True, "record.keep_free_mib": 0}
    flight = fly(Radio(lost=range(300, 333), speed_m_s=8), 20, tmp_path, record)
    assert flight.state.doubtful_s == [pytest.approx((15, 16), abs=0.02)]
    again = replay(tmp_path / "recording.sigmf-meta")
    assert again.numbers == flight.numbers
    assert np.array_equal(places(again.stretches), places(flight.stretches))
    assert again.state.doubtful_s == flight.state.doubtful_s

    legs = tmp_path / "recording.legs.jsonl"
    os.truncate(legs, legs.stat().st_size // 2)
    afresh = replay(tmp_path / "recording.sigmf-meta")
    assert afresh.numbers == flight.numbers
    assert any("afresh from the nav" in text for text in afresh.warnings)
    legs.unlink()
    assert replay(tmp_path / "recording.sigmf-meta").numbers == flight.numbers


@pytest.mark.parametrize("committed", [250, 300])
def test_a_restarted_ingest_goes_on_in_the_same_recording(tmp_path, committed):
    record = {"record.enabled": True, "record.keep_free_mib": 0}
    fly(Radio(lost=range(100, 110)), 3, tmp_path, record)
    for name in ("recording.sigmf-data", "recording.legs.jsonl"):
        with (tmp_path / name).open("ab") as file:
            file.write(b"cut short")
    radio = Radio(lost=range(300, 340))
    fly(radio, 5, tmp_path, record, state=IngestState(next_pulse=committed))
    again = replay(tmp_path / "recording.sigmf-meta")
    assert again.numbers == [*range(100), *range(110, 300), *range(340, 500)]
    assert [n for one in again.stretches for n in range(one.first, one.stop)] == again.numbers
    assert again.counters["pulses_missing"] == 50


@pytest.mark.parametrize("trouble", ["too slow", "disk is full", "keep_free_mib"])
def test_a_bad_disk_stops_the_recording_and_nothing_else(tmp_path, trouble):
    radio, freed = Radio(), threading.Event()

    def write(*_):
        if trouble == "disk is full":
            raise OSError(28, "No space left on device")
        freed.wait(30)

    def stop():
        if radio.next > 490:
            freed.set()

    record = {
        "record.enabled": True,
        "record.buffer_mib": 1 if trouble == "too slow" else 48,
        "record.keep_free_mib": 1 << 40 if trouble == "keep_free_mib" else 0,
    }
    with patch.object(SigmfWriter, "write", write):
        seen = fly(radio, 5, tmp_path, record, stop=stop)
    assert seen.numbers == list(range(500))
    assert trouble in seen.conditions["recording_stopped"]


def test_a_doubt_that_comes_late_reaches_back_to_pulses_that_have_gone_on():
    class Doubting(Autopilot):
        def take(self, clock):
            if self._radio.next >= 2500 and self._untold:
                self.time_doubts.append(self._untold.pop())
            return super().take(clock)

    radio = Radio()
    radio.nav = feed = Doubting(radio, 8)
    feed.time_doubts, feed._untold = [], [TimeDoubt(3.0)]
    seen = fly(radio, 30)
    [span] = seen.state.doubtful_s
    assert span == pytest.approx((3, 25), abs=0.2)
    assert any(one.doubtful and one.first > 2000 for one in seen.stretches)
    assert not seen.stretches[-1].doubtful
