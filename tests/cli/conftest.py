import pytest

from tests.cli.command import CONFIG, call


@pytest.fixture(scope="session")
def config(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "radar.toml"
    path.write_text(CONFIG)
    return path


@pytest.fixture(scope="session")
def recording(config, tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "scene.sigmf-meta"
    call("simulate", config, "--out", path)
    return path
