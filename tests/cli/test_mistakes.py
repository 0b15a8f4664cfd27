import numpy as np
import pytest

from tests.cli.command import call


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run --set radar.bandwith_hz=1e6", "did you mean radar.bandwidth_hz"),
        ("run --set image.near_m=50", "no ground is that near"),
        ("run --set image.near_m=900 --set image.far_m=990", "wholly outside"),
        ("run --set budget.memory_mib=8", "MiB. Raise it"),
        ("run --seconds nan", "--seconds"),
        ("run absent.toml", "absent.toml"),
        ("replay absent.npy", "absent.npy"),
        ("replay radar.toml", "--config radar.toml"),
        ("check reference --filters 0", "budget.filters"),
        ("simulate --seconds 1e9 --out scene", "--seconds"),
        ("simulate --out .", "give the recording a name"),
        ("simulate --out sim.npy", "leave out .npy"),
        ("check reference --set radar.squint_deg=auto --set budget.memory_mib=99", "squint_deg"),
        ("export . --out image.npz", "not a run folder"),
        ("check reference --set map.terrain=absent.tif", "map.terrain: there is no file"),
        ("keys .", "give the keys a name"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(arguments, cause, tmp_path):
    assert cause in call(*arguments.split(), status=2, cwd=tmp_path)
    assert not any(tmp_path.iterdir())


def test_a_folder_in_use_is_left_alone(recording, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert "never overwritten" in call("replay", recording, "--out", tmp_path, status=2)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_replaying_a_run_folder_points_to_its_recording(tmp_path):
    (tmp_path / "format.json").touch()
    assert "--record" in call("replay", tmp_path, status=2)
    (kept := tmp_path / "recording.sigmf-meta").touch()
    assert f"replay {kept}" in call("replay", tmp_path, status=2)


def test_a_recording_is_never_overwritten(recording):
    before = {path: path.read_bytes() for path in recording.parent.iterdir()}
    assert "never overwritten" in call("simulate", "--seconds", 0.01, "--out", recording, status=2)
    assert {path: path.read_bytes() for path in recording.parent.iterdir()} == before


def test_a_swath_beyond_real_samples_is_refused_before_the_run(config, tmp_path):
    np.save(tmp_path / "real.npy", np.ones((50, 256)))
    arguments = "replay", "real.npy", "--config", config, "--set", "image.near_m=450"
    assert "wholly outside" in call(*arguments, status=2, cwd=tmp_path)
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("value", "status", "cause"),
    [(np.nan, 2, "every pulse"), (0, 0, "image is empty"), (1, 0, "an aperture takes")],
)
def test_a_poor_result_says_why(config, tmp_path, value, status, cause):
    np.save(tmp_path / "few.npy", np.full((5, 256), value, np.complex64))
    output = call("replay", "few.npy", "--config", config, status=status, cwd=tmp_path)
    assert cause in output
    assert ("Picture:" in output) == (value == 1)


def test_keys_named_by_their_file_get_one_suffix(tmp_path):
    call("keys", "ground.key", cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ground.key", "ground.key_secret"]


def test_a_links_folder_cannot_be_exported(tmp_path):
    (tmp_path / "format.json").write_text('{"format": 1}')
    assert "aircraft's folder" in call("export", ".", "--out", "map.tif", status=2, cwd=tmp_path)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["status", "field"], "--run DIR"),
        (["set", ".", "budget.filters=3"], "write --run ."),
        (["view", "--run", "field"], "leave out the word --run"),
        (["replay", "pulses.npy", "radar.toml"], "--config CONFIG"),
        (["run", "--config", "radar.toml"], "leave out the word --config"),
        (["profile", "landing", "--filters", "2"], "--filters is for stripmap"),
    ],
)
def test_another_command_s_habit_is_put_right(arguments, advice, tmp_path):
    assert advice in call(*arguments, status=2, cwd=tmp_path)
