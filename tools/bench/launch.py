"""Starts the real `onboard` command."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import psutil

from onboard.config.load import config_toml
from tools.bench.report import Unmeasured
from tools.bench.scene import Scene

_SAMPLE_EVERY_S = 0.05


def replay_arguments(work: Path, scene: Scene, laps: int) -> list[object]:
    """Writes the recording, the config and any nav that they name."""
    config = work / "radar.toml"
    config.write_text(config_toml(scene.config), encoding="utf-8")
    arguments = ["replay", scene.record(work / f"{laps}-laps.npy", laps), "--config", config]
    if scene.sway_m:
        arguments += ["--set", f"platform.nav={scene.record_nav(work / 'nav.csv', laps)}"]
    return arguments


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


def peak_mib(work: Path, arguments: list[object], pulses: int) -> float:
    """The most proportional set size that the processes of one run held together."""
    run, peak_bytes = Path(mkdtemp(dir=work)) / "run", 0
    with running(arguments, run) as process:
        supervisor = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):  # one ended while it was being read
                family = [supervisor, *supervisor.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(p.memory_full_info().pss for p in family))
            time.sleep(_SAMPLE_EVERY_S)
    whole_summary(run, pulses)
    if not peak_bytes:
        raise Unmeasured("this system does not show the memory of processes")
    return peak_bytes / 2**20
