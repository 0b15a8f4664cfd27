"""Starts the real `onboard` command."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from onboard.config.load import config_toml
from tools.bench.report import Unmeasured
from tools.bench.scene import Scene


def replay_arguments(work: Path, scene: Scene, laps: int) -> list[object]:
    """Writes the recording and the config that they name."""
    config = work / "radar.toml"
    config.write_text(config_toml(scene.config), encoding="utf-8")
    return ["replay", scene.record(work / f"{laps}-laps.npy", laps), "--config", config]


@contextmanager
def running(arguments: list[object], out: Path) -> Iterator[subprocess.Popen[str]]:
    """On leaving, waits for the command and insists that it succeeded."""
    command = [sys.executable, "-m", "onboard", *map(str, arguments), "--out", str(out)]
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        yield process
        _, said = process.communicate()
    if process.returncode:
        raise Unmeasured(f"onboard {arguments[0]} exited {process.returncode}: {said[-300:]}")


def whole_summary(out: Path, pulses: int) -> dict[str, Any]:
    """The summary of a run, provided that it did all of its work."""
    summary = json.loads((out / "summary.json").read_bytes())
    imaged = summary["pulses_in"] - summary["pulses_lost"]
    if imaged != pulses:
        raise Unmeasured(f"the run imaged {imaged} of {pulses} pulses")
    return summary
