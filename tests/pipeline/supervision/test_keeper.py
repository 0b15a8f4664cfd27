import errno
import os
from pathlib import Path

import pytest

from onboard.errors import RunError
from onboard.pipeline.stages.telemetry import Log
from onboard.pipeline.supervision.keeper import FolderKeeper
from onboard.pipeline.watching.news import Cursor, read_news
from onboard.products.folder import RunFolder
from tests.modes.stripmap.scenes import CONFIG


def test_each_log_is_flushed_once_when_it_has_grown(tmp_path, monkeypatch):
    folder, flushed = RunFolder.create(tmp_path, CONFIG), []
    monkeypatch.setattr(
        os, "fdatasync", lambda fd: flushed.append(Path(f"/proc/self/fd/{fd}").resolve().name)
    )
    keeper = FolderKeeper(folder)
    for name in "track.jsonl", "changes.jsonl":
        (folder.tiles_path / name).write_text("{}\n")
    keeper.store({})
    assert flushed == ["track.jsonl", "changes.jsonl", "telemetry.jsonl"]
    for _ in range(5):
        Log(folder.telemetry_path).write({})
    keeper.store({})
    keeper.store({})
    assert flushed[3:] == ["telemetry.jsonl"]


def test_a_summary_that_cannot_be_written_is_a_condition_until_it_can(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EDQUOT, "quota")

    keeper = FolderKeeper(RunFolder.create(tmp_path, CONFIG))
    with monkeypatch.context() as patch, pytest.raises(RunError, match="quota"):
        patch.setattr(os, "replace", refuse)
        keeper.store({})
    assert all("quota" in keeper.conditions[name] for name in ("disk_full", "map_stopped"))
    keeper.store({})
    assert keeper.conditions == {}


@pytest.mark.parametrize("tail", [b'{"chan', bytes(5000), b'{"chan' + bytes(5000) + b'ge":2}\n'])
def test_a_damaged_tail_costs_only_itself(tmp_path, tail):
    (tmp_path / "changes.jsonl").write_bytes(b'{"change":1,"layer":"a","tiles":[[1,2,3]]}\n' + tail)
    assert read_news(tmp_path, Cursor(changes=0)).files == ["a/1/2/3.png"]
    (path := tmp_path / "telemetry.jsonl").write_bytes(tail)
    Log(path).write({"topic": "end"})
    assert path.read_bytes().splitlines()[1:] == [b'{"topic":"end"}']
