import json
import subprocess
import sys

from onboard.pipeline.stages.telemetry import Log


def test_the_log_is_bounded_and_keeps_the_latest(tmp_path):
    log = Log(tmp_path / "telemetry.jsonl", max_bytes=100)
    for number in range(205):
        log.write({"n": number})
    files = sorted(tmp_path.iterdir())
    assert [file.name for file in files] == ["telemetry.1.jsonl", "telemetry.jsonl"]
    numbers = [json.loads(line)["n"] for file in files for line in file.read_text().splitlines()]
    assert numbers == list(range(205 - len(numbers), 205)) and len(numbers) <= 20


def test_the_light_processes_load_no_heavy_library():
    code = """
import sys
from onboard.pipeline.stages.__main__ import load
load("telemetry")
assert "numpy" not in sys.modules
load("tile")
import onboard.pipeline.supervision.run, onboard.modes.stripmap.tile
from onboard.modes.registry import load_config, mode_of
onboard.pipeline.supervision.run.memory_plan(mode_of(load_config("reference")))
assert not {"numba", "scipy", "rasterio"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
