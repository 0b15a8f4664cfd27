import errno
import json
import time
from contextlib import closing

import numpy as np
import pytest
from msgspec.structs import replace

from onboard import load_config
from onboard.config.source import Record
from onboard.nav.placers import LegPlacer
from onboard.nav.stored_legs import read_stretches
from onboard.pipeline import recorder as module
from onboard.sources.recordings.sigmf_writer import SigmfWriter


def wait_until(is_true):
    deadline_s = time.monotonic() + 30
    while not is_true():
        assert time.monotonic() < deadline_s
        time.sleep(0.005)


@pytest.mark.parametrize("trouble", ["I/O errors", "nearly full"])
def test_the_recording_goes_on_after_the_disk_recovers(tmp_path, monkeypatch, trouble):
    def tear(writer, _):
        writer._data.write(b"torn")
        raise OSError(errno.EIO, "failed")

    config = replace(load_config("multirotor"), record=Record(enabled=True, keep_free_mib=0))
    monkeypatch.setattr(module, "RETRY_S", 0.01)
    recorder = module.Recorder(tmp_path, config, np.complex64, False, 0)

    def add(first):
        recorder.add_pulses(first, np.full((4, *config.feed.shape), first + 1, np.complex64))
        with closing(LegPlacer(config)) as placer:
            recorder.add_stretches(placer.stretches(first, 4))

    add(0)
    wait_until(lambda: recorder._written_stop == 4)
    with monkeypatch.context() as patch:
        if trouble == "I/O errors":
            patch.setattr(SigmfWriter, "_append", tear)
        else:
            patch.setattr(module, "shortage", lambda *_: "the disk is nearly full")
        add(4)
        wait_until(lambda: recorder.conditions)
        assert trouble in recorder.conditions["recording_stopped"]
        add(8)
    wait_until(lambda: not recorder.conditions)
    add(12)
    recorder.close()

    samples = np.fromfile(tmp_path / "recording.sigmf-data", np.complex64)
    firsts = [0, 4, 12] if trouble == "I/O errors" else [0, 12]
    assert np.array_equal(samples, np.repeat(np.add(firsts, 1), 4 * config.feed.samples))
    captures = json.loads((tmp_path / "recording.sigmf-meta").read_text())["captures"]
    assert [it["core:global_index"] // config.feed.samples for it in captures] == [0, 12]
    assert [it.first for it in read_stretches(tmp_path / "recording.legs.jsonl")] == [0, 4, 12]
