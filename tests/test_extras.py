import shlex
import sys
import tomllib
from pathlib import Path

import pytest

from onboard.errors import InputError
from onboard.extras import EXTRAS, needs_extra


def advice():
    with pytest.raises(InputError, match="maps extra") as caught, needs_extra("maps", "a map"):
        raise ModuleNotFoundError("No module named 'rasterio'")
    return shlex.split(str(caught.value).partition("Install it with: ")[2])


def test_the_extras_are_those_that_the_project_declares():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    declared = project["optional-dependencies"]
    assert {name: declared[name] for name in declared.keys() - {"bench", "test"}} == EXTRAS


def test_the_command_installs_the_libraries_into_this_environment(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/pilot's files/python")
    monkeypatch.setenv("PATH", "")
    assert advice() == [sys.executable, "-m", "pip", "install", *EXTRAS["maps"]]


def test_an_environment_of_uv_has_no_pip(monkeypatch, tmp_path):
    (tmp_path / "uv").touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "pip", None)
    assert advice() == ["uv", "pip", "install", "--python", sys.executable, *EXTRAS["maps"]]
