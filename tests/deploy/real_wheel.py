"""The package as a user gets it: built, installed with no extras where that user cannot write, and
run from elsewhere. It fetches wheels, so pytest runs it only when this file is named."""

import json
import os
import re
import shlex
import subprocess
import sys
import zipfile
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.deploy.scratch import CHECKOUT, SYSTEM_PYTHON, call, needs_root, open_folder

pytestmark = [
    needs_root,
    pytest.mark.skipif(not (CHECKOUT / ".git").exists(), reason="needs a git checkout"),
]

NOBODY = 65534
PINNED = os.environ | {"PIP_CONSTRAINT": (CHECKOUT / "constraints.txt").as_uri()}


class User:
    """Has no home, and can write only to the working folder."""

    def __init__(self, folder):
        self.venv, self.work = folder / "venv", folder / "work"
        self.work.mkdir()
        os.chown(self.work, NOBODY, NOBODY)
        self.command = self.venv / "bin/onboard"
        self.options = {
            "cwd": self.work,
            "env": {"HOME": "/nonexistent", "TMPDIR": str(self.work)},
            "user": NOBODY,
            "group": NOBODY,
            "extra_groups": [],
        }

    def pip(self, *arguments):
        python = self.venv / "bin/python"
        call(sys.executable, "-m", "pip", "--python", python, *arguments, env=PINNED)

    def onboard(self, *arguments, status=0):
        return call(self.command, *arguments, status=status, **self.options)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """`build` makes it from the source archive, which proves that too."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--outdir", folder, CHECKOUT)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def user(wheel):
    with open_folder() as folder:
        user = User(folder)
        call(SYSTEM_PYTHON, "-m", "venv", "--without-pip", user.venv)
        user.pip("install", "pip", wheel)
        user.onboard("run", "--seconds", "1", "--out", "first")
        yield user


def test_the_wheel_holds_the_package_its_configs_and_licences_and_nothing_else(wheel):
    tracked = call("git", "ls-files", "onboard", "configs", cwd=CHECKOUT).splitlines()
    expected = {re.sub("^configs", "onboard/configs", name) for name in tracked}
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {name for name in names if ".dist-info/" not in name} == expected
    licences = {name.partition(".dist-info/licenses/")[2] for name in names}
    assert {"LICENSE", "onboard/viewer/static/leaflet/LICENSE"} <= licences


def test_a_run_gives_a_picture_and_keeps_its_kernels(user):
    assert json.loads((user.work / "first/summary.json").read_text())["pulses_in"] > 0
    assert (user.work / "first/picture.png").is_file()
    assert list(user.work.glob("onboard-kernels-*/**/*.nbc"))


def test_every_shipped_config_is_there_by_name(user):
    names = [line.split()[0] for line in user.onboard("configs").splitlines()]
    assert len(names) == len(list(CHECKOUT.glob("configs/**/*.toml")))
    for name in names:
        if not name.startswith("boards/"):
            assert "Feed" in user.onboard("check", name)


def test_the_viewer_serves_its_page_and_all_that_it_links(user):
    fetch = build_opener(ProxyHandler({})).open
    command = [user.command, "view", "first", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **user.options) as viewer:
        try:
            address = next(line.split()[-1] for line in viewer.stdout if "http://" in line)
            links = re.findall(r'"(static/[^"]+)"', fetch(address).read().decode())
            assert "static/leaflet/leaflet.js" in links
            assert all(fetch(urljoin(address, link)).read() for link in links)
        finally:
            viewer.terminate()


def test_a_missing_extra_is_refused_before_the_run_with_a_command_that_mends_it(user):
    for suffix in ("npz", "png"):
        user.onboard("export", "first", "--out", f"first.{suffix}")
    assert "sicd extra" in user.onboard("export", "first", "--out", "first.nitf", status=2)
    assert "maps extra" in user.onboard("run", "--set", "map.terrain=a.tif", status=2)
    assert not list(user.work.glob("runs/*"))

    refusal = user.onboard("export", "first", "--out", "first.tif", status=2)
    call(*shlex.split(refusal.partition("Install it with: ")[2]), env=PINNED)
    user.onboard("export", "first", "--out", "first.tif")


def test_it_installs_from_a_git_url(user):
    user.pip("uninstall", "--yes", "onboard")
    user.pip("install", f"git+{CHECKOUT.as_uri()}")
    assert "Feed" in user.onboard("check", "reference")
