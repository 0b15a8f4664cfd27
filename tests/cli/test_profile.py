import json
import os
import re
import time
import tomllib

import pytest

from onboard.modes.registry import load_config
from onboard.profiling.results import to_json
from tests.cli.command import PATIENCE_S, call, finish, start
from tests.profiling.examples import profile


@pytest.fixture
def scratch(tmp_path):
    (tmp_path / "scratch").mkdir()
    return tmp_path / "scratch"


def test_a_radio_s_config_is_profiled_on_a_simulated_flight(config, tmp_path, scratch):
    arguments = ["--quick", "--filters", "1, 4", "--out", "out"]
    arguments += ["--set", "radar={processed_beam_deg=40, carrier_hz=1e9, prf_hz=1000}"]
    arguments += ["--set", "platform.speed_m_s=200"]  # for a short aperture
    arguments += ["--set", "image={near_m=100, far_m=600}"]
    arguments += ["--set", 'source={kind="soapy", device="driver=absent", pps=true}']
    said = call("profile", config, *arguments, cwd=tmp_path, env=os.environ | {"TMPDIR": scratch})
    taken = json.loads((tmp_path / "out/profile.json").read_text())
    few, many = taken["sweep"]
    assert (taken["profile_format"], few["filters"], many["filters"]) == (1, 1, 4)
    assert few["focus_loss_db"] > many["focus_loss_db"] + 0.5
    for name in ("ingest", "accumulate", "focus", "tile"):
        assert 0 < many["stages"][name]["memory_mib"] < many["total"]["memory_mib"]
    assert many["stages"]["focus"]["cpu_percent"] > 0
    assert taken["rate"]["paces"][0]["pulse_rate_hz"] == 1000

    pasted = tomllib.loads(said.partition("# Recommended")[2].partition("Warning")[0])
    assert load_config(config, pasted).budget.filters == taken["budget"]["filters"]
    assert "<svg" in (tmp_path / "out/profile.html").read_text("utf-8")
    assert not list(scratch.iterdir())


def test_a_stopped_profile_leaves_nothing(config, tmp_path, scratch):
    process = start("profile", config, cwd=tmp_path, env=os.environ | {"TMPDIR": scratch})
    deadline_s = time.monotonic() + PATIENCE_S
    while not any(scratch.glob("*/run")):
        assert process.poll() is None and time.monotonic() < deadline_s
        time.sleep(0.02)
    process.terminate()
    finish(process, status=1)
    assert list(tmp_path.rglob("*")) == [scratch]


def test_two_profiles_are_compared(tmp_path):
    (tmp_path / "a.json").write_bytes(to_json(profile(board="[red]One")))
    (tmp_path / "b.json").write_bytes(to_json(profile(board="Two", flight_s=2)))
    said = call("profile", "--compare", "a.json", "b.json", "--out", "both", cwd=tmp_path)
    assert "[red]One" in said and "differ in flight length" in said
    assert "B: Two, with" in (tmp_path / "both/comparison.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--filters", "2,none"], "--filters"),
        (["--out", "."], "never overwritten"),
        (["--compare", "absent.json", "scratch"], "absent.json"),
        (["--set", "budget.memory_mib=10"], "budget.memory_mib"),
    ],
)
def test_mistakes_are_named_before_any_flight(tmp_path, scratch, arguments, cause):
    said = call("profile", *arguments, status=2, cwd=tmp_path)
    assert cause in said and "Simulating" not in said


def test_a_scanning_mode_is_profiled(tmp_path):
    scan = "scan={rows=32, columns=32, range_bins=4, dwell_s=0.001}"
    said = call("profile", "real-beam", "--quick", "--set", scan, "--out", "out", cwd=tmp_path)
    taken = json.loads((tmp_path / "out/profile.json").read_text())
    first = next(line for line in said.splitlines() if not re.match(r" *\d+ s  ", line))
    assert first == taken["verdict"]["text"] and f"with real-beam --set {scan}" in first
    assert taken["sweep"][0]["stages"]["focus"]["cpu_percent"] > 0
    assert "frames a second" in said and "filters" not in said
