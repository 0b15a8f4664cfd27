"""Sorties as ingest sees them: two flights north along one line, which is also the way between."""

import numpy as np
import pytest

from onboard.nav.sorties import Sortie
from onboard.pipeline import batches
from onboard.pipeline.recorder import Recorder
from onboard.runtime.messages import Free, decode
from onboard.sources.protocol import Batch
from onboard.stream.headers import Pulses
from tests.pipeline.stages.test_ingest import PRF_HZ, Autopilot, Radio, fly, places, replay

ARMING = [(8.0, True), (22.0, False), (36.0, True), (50.0, False)]
SORTIES = [Sortie(8, 22), Sortie(36, 50)]
RECORD = {"record.enabled": True, "record.keep_free_mib": 0}
PAUSED = RECORD | {"record.pause_on_ground": True, "platform.nav": "udp:127.0.0.1:14550"}


class Pilot(Autopilot):
    """Tells of each change half a second late, or of all at once as a log does."""

    def __init__(self, radio, arming, live):
        super().__init__(radio, 8)
        self.live, self._untold = live, list(arming)

    def take(self, clock):
        number, self._radio.next = self._radio.next, self._radio.now if self.live else 9000
        while self._untold and self._untold[0][0] + 0.5 <= self._radio.next / PRF_HZ:
            self.arming.append(self._untold.pop(0))
        fixes, self._radio.next = super().take(clock), number
        return fixes


class Radar(Radio):
    """It is switched off at pulse `off`, and time goes on."""

    def __init__(self, arming=ARMING, live=True, off=np.inf):
        super().__init__()
        self.nav, self.now, self._off = Pilot(self, arming, live), 0, off

    def read(self, out):
        if self.stopped:
            return None
        batch = super().read(out) if self.next < self._off else Batch(self.next, 0)
        self.now += batch.pulses or 10
        return batch


def spans_s(seen):
    return [(leg.sortie, leg.start_s, leg.end_s) for leg in seen.state.itinerary.listed_legs()]


@pytest.mark.parametrize("live", [True, False])
def test_a_disarming_ends_the_leg_and_none_begins_until_the_next_arming(live):
    seen = fly(Radar(live=live), 53)
    itinerary = seen.state.itinerary
    assert (itinerary.sorties, itinerary.landings) == (SORTIES, 2)
    assert np.array(spans_s(seen)) == pytest.approx(np.array([(0, 0, 22), (1, 36, 50)]), abs=1.1)
    assert [one.leg.number for one in seen.stretches if one.closes] == [0, 1]
    for leg in itinerary.listed_legs():
        assert min(leg.heading_deg, 360 - leg.heading_deg) < 1
        assert leg.length_m == pytest.approx(8 * (leg.end_s - leg.start_s), abs=0.3)
    assert not any("no navigation came" in text for text in seen.warnings)


def test_a_log_gives_only_the_sorties_among_the_pulses():
    arming = [(-90, True), (-60, False), (-5, True), (10, False), (70, True)]
    assert fly(Radar(arming, live=False), 20).state.itinerary.sorties == [Sortie(-5, 10)]


def test_a_short_sortie_does_not_wait_for_its_lookahead():
    radar = Radar([(0, True), (6, False)])
    assert fly(radar, None, stop=lambda: radar.now > 900).state.itinerary.landings == 1


def test_a_landing_closes_the_leg_of_a_radar_that_was_switched_off(monkeypatch):
    monkeypatch.setattr(batches, "CEASED_S", 0)
    monkeypatch.setattr("tests.pipeline.stages.test_ingest.Supervisor.free", keep_stretches)
    radar = Radar(off=1800)
    seen = fly(radar, None, stop=lambda: radar.now > 2500)
    assert seen.state.itinerary.landings == 1
    assert (seen.stretches[-1].closes, seen.stretches[-1].first) == (True, radar.next)


def keep_stretches(self):
    """Frees the ring without looking for each pulse's number in it, since one is blank."""
    self.stretches += [one for it in self.unfreed for one in decode(it.header, Pulses).stretches]
    self.mail.append(Free(len(self.unfreed)))
    self.unfreed = []


def test_a_restarted_ingest_goes_on_in_the_same_sortie():
    before = fly(Radar(), 12).state
    radar = Radar([(13.0, True), *ARMING[1:]])
    radar.next = radar.now = 1300
    assert fly(radar, 53, state=before).state.itinerary.sorties == SORTIES


def test_a_replay_lists_the_sorties_and_legs_of_the_flight(tmp_path):
    flight = fly(Radar(), 53, tmp_path, RECORD)
    assert replay(tmp_path / "recording.sigmf-meta").state.itinerary == flight.state.itinerary
    (tmp_path / "recording.legs.jsonl").unlink()
    again = replay(tmp_path / "recording.sigmf-meta")
    assert np.array(spans_s(again)) == pytest.approx(np.array(spans_s(flight)), abs=1.1)


def test_landings_are_counted_though_the_disk_catches_up_only_at_the_end(tmp_path, monkeypatch):
    write = Recorder._run

    def write_late(recorder, *args):
        recorder._closing.wait()
        write(recorder, *args)

    monkeypatch.setattr(Recorder, "_run", write_late)
    assert fly(Radar(), 53, tmp_path, RECORD).state.itinerary.landings == 2


def test_a_paused_recording_holds_all_of_each_sortie_and_loses_nothing(tmp_path):
    flight = fly(Radar(), 60, tmp_path, PAUSED)
    again = replay(tmp_path / "recording.sigmf-meta")
    assert set(again.numbers) >= set(flight.numbers) - set(range(800))
    assert 1000 < again.counters["pulses_not_recorded"] < 1400
    assert not again.counters["pulses_missing"]
    assert again.state.next_pulse < 5100
    second = [[one for one in seen.stretches if one.leg.number] for seen in (again, flight)]
    assert np.array_equal(*(places(one for one in it if len(one.along_m)) for it in second))


def test_a_paused_recording_that_never_began_says_why(tmp_path):
    assert "nothing was armed" in "".join(fly(Radar([]), 3, tmp_path, PAUSED).warnings)
