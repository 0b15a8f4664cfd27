"""Replays on an emulated Cortex-A76, and counts the instructions of each process exactly."""

import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import psutil

from onboard.pipeline.job import CHAIN
from onboard.profiling.flights import Unmeasured, whole_summary

_ROOT = Path(__file__).parents[2]
_LOOK_EVERY_S = 0.02
_OTHERS = "supervisor and telemetry"


class Emulator:
    """Needs Debian 12's qemu-user and gcc. The ARM system and its kernels are kept in `folder`."""

    def __init__(self, work: Path, folder: Path) -> None:
        self._work, self._folder, self._plugin = work, folder, work / "count.so"
        for command in (
            [_ROOT / "tools/arm/setup", folder],
            ["gcc", "-O2", "-shared", "-fPIC", "-o", self._plugin, _ROOT / "tools/arm/count.c"],
        ):
            environment = os.environ | {"PYTHON": sys.executable}
            done = subprocess.run(command, env=environment, capture_output=True, text=True)
            if done.returncode:
                raise Unmeasured(f"{command[0]} failed: {done.stderr[-300:]}")

    def replay(self, arguments: Sequence[object], pulses: int) -> Counter[str]:
        """User-space instructions by stage, until the stages end and the picture is drawn."""
        folder = Path(mkdtemp(dir=self._work))
        environment = os.environ | {
            "ARM_CPU": "cortex-a76",
            "QEMU_PLUGIN": f"{self._plugin},folder={folder}",
            "PYTHONPATH": str(_ROOT),
            "PYTHONDONTWRITEBYTECODE": "",  # or each start would compile the libraries anew
            "NUMBA_CACHE_DIR": str(self._folder / "kernels"),
        }
        command = [self._folder / "python", "-m", "onboard", *arguments, "--out", folder / "run"]
        with (folder / "said").open("w") as said:
            words = list(map(str, command))
            with subprocess.Popen(words, env=environment, stdout=said, stderr=said) as process:
                counts = _follow(process, folder)
        if process.returncode:
            raise Unmeasured(f"the replay failed on ARM: {(folder / 'said').read_text()[-300:]}")
        whole_summary(folder / "run", pulses)
        return counts


def executed(folder: Path, pid: int) -> int:
    """What tools/arm/count.c has counted for a process so far."""
    return int(np.fromfile(folder / str(pid), np.uint64).sum())


def _follow(process: subprocess.Popen[bytes], folder: Path) -> Counter[str]:
    """The supervisor draws the picture once it has ended the stages, so it is read until then."""
    names: dict[int, str] = {}
    supervisor, supervised = psutil.Process(process.pid), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            if len(set(names.values()) & set(CHAIN)) < len(CHAIN):
                names |= {child.pid: child.name() for child in supervisor.children(recursive=True)}
        if any(psutil.pid_exists(pid) for pid, name in names.items() if name in CHAIN):
            supervised = executed(folder, process.pid)
        time.sleep(_LOOK_EVERY_S)
    counts = Counter(dict.fromkeys(CHAIN, 0) | {_OTHERS: supervised})
    for pid in {int(path.name) for path in folder.glob("[0-9]*")} - {process.pid}:
        counts[names[pid] if names.get(pid) in CHAIN else _OTHERS] += executed(folder, pid)
    return counts
