"""Runs onboard, natively or under emulation, and reads back all that a run made."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import rasterio

from onboard.formats.png import read_grey_png
from onboard.modes.stripmap.solved_track import stored_tracks
from onboard.products.folder import RunFolder
from tools.arm.compare import Arrays, Failure


def simulate(folder: Path, config: str | Path, settings: str) -> Path:
    """Writes a recording, with the `TABLE.KEY=VALUE` words of `settings` replacing the config's."""
    recording = folder / "scene.sigmf-meta"
    _onboard(["simulate", config, "--out", recording, *(f"--set={s}" for s in settings.split())])
    return recording


def replay(
    run: Path,
    recording: Path,
    flags: str,
    python: str | Path = sys.executable,
    environment: Mapping[str, str] = os.environ,
) -> float:
    """Makes the folder `run`, and returns the CPU seconds that all its processes took."""
    cpu_s = _onboard(["replay", recording, "--out", run, *flags.split()], python, environment)
    summary = RunFolder.open(run).summary()
    if summary["restarts"]:  # the product recovers from a crash, which would hide it
        raise Failure(f"a stage of {run} was restarted: {summary['warnings']}")
    return cpu_s


def results(run: Path) -> Arrays:
    """The arrays of the `.npz` export, the map's tiles by layer, and what looks add to those."""
    _onboard(["export", run, "--out", exported := run.with_suffix(".npz")])
    with np.load(exported) as file:
        arrays = dict(file)
    for layer in filter(Path.is_dir, (run / "tiles").iterdir()):
        tiles = [read_grey_png(path.read_bytes())[0] for path in sorted(layer.rglob("*.png"))]
        arrays[f"tiles/{layer.name}"] = np.where(tiles, tiles, np.nan)  # level 0 is transparent
    if (run / "sheets").exists():
        _onboard(["export", run, "--out", exported := run.with_suffix(".tif")])
        with rasterio.open(exported) as file:
            arrays["map"] = np.sqrt(file.read(1))  # in power, a few bright points would be all
    for leg, rows in stored_tracks(RunFolder.open(run)).items():
        arrays[f"correction_m/leg{leg}"] = rows["correction_m"]
    return arrays


def _onboard(
    arguments: list[str | Path],
    python: str | Path = sys.executable,
    environment: Mapping[str, str] = os.environ,
) -> float:
    command = [python, "-m", "onboard", *arguments]
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        output = process.stdout.read().decode(errors="replace")
        _, status, usage = os.wait4(process.pid, 0)  # only this tells two jobs' times apart
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise Failure(f"{' '.join(map(str, command))} ended with {process.returncode}:\n{output}")
    return usage.ru_utime + usage.ru_stime
