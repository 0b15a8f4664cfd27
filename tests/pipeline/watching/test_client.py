import os
import shutil
from types import SimpleNamespace

import pytest

from onboard.errors import InputError, RunError
from onboard.pipeline.watching import client
from onboard.pipeline.watching.client import Follower
from onboard.runtime import service
from tests.viewer.maps import Map


@pytest.fixture
def going(tmp_path, monkeypatch):
    """The folders of the runs that are going, which a test changes. None is a silent run."""

    def status(self):
        if self.address == "None":
            raise RunError("the run did not answer")
        return {"run": self.address}

    folders = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(client, "LOOK_S", 0)
    monkeypatch.setattr(client, "running", lambda: [client.Client(str(path)) for path in folders])
    monkeypatch.setattr(client.Client, "status", status)
    monkeypatch.setattr(service, "RUNS", tmp_path / "service")
    return folders


def flown(path, begun_s):
    os.utime(Map(path).folder.format_path, (begun_s, begun_s))
    return path


def shown(follower):
    return (follower.current() or SimpleNamespace(path=None)).path


def test_with_no_run_going_the_newest_is_shown_and_else_the_services(tmp_path, going):
    follower = Follower()
    assert shown(follower) is None
    theirs = flown(tmp_path / "service/a", 99)
    assert shown(follower) == theirs
    ours = [flown(tmp_path / "runs" / str(begun_s), begun_s) for begun_s in (10, 30, 20)]
    assert shown(follower) == shown(Follower()) == ours[1]
    assert shown(Follower(stored=False)) is None


def test_each_new_run_is_followed_though_the_clock_goes_back(tmp_path, going):
    flown(tmp_path / "runs/yesterday", 1000)
    follower = Follower()
    for path, begun_s in (tmp_path / "runs/a", 30), (tmp_path / "elsewhere", 20):
        going[:] = None, flown(path, begun_s)
        assert shown(follower) == path
        going.clear()
        assert shown(follower) == path
    brief = flown(tmp_path / "runs/brief", 10)  # never seen going
    assert shown(follower) == shown(follower) == brief
    shutil.rmtree(brief)
    assert shown(follower).name == "yesterday"


def test_a_named_folder_is_kept_but_a_new_run_in_it_is_told_apart(tmp_path, going):
    follower = Follower(named := flown(tmp_path / "farm", 10))
    going.append(flown(tmp_path / "runs/other", 20))
    first = follower.current()
    assert first.path == named
    shutil.rmtree(named)
    assert follower.current() is None
    flown(named, 30)
    assert follower.current().path == named and follower.current() != first


def test_a_run_of_a_later_release_is_refused(tmp_path, going):
    (flown(tmp_path / "runs/a", 10) / "format.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="99"):
        Follower().current()
