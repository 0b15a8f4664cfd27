"""Starts the real `onboard` command, and watches its processes."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from onboard.errors import RunError
from onboard.runtime.processes import usage

_CPU_EVERY_S = 0.025


class Unmeasured(RunError):
    """A figure could not be taken, or would mean nothing."""


@contextmanager
def running(arguments: Sequence[object], out: Path) -> Iterator[subprocess.Popen[str]]:
    """On leaving, waits for the command and insists that it succeeded."""
    command = [sys.executable, "-P", "-m", "onboard", *map(str, arguments), "--out", str(out)]
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
            _, said = process.communicate()
        except BaseException:
            process.terminate()
            process.communicate()  # so that nothing still writes to a folder being removed
            raise
    if process.returncode:
        raise Unmeasured(f"onboard {arguments[0]} exited {process.returncode}: {said[-300:]}")


def whole_summary(out: Path, pulses: int) -> dict[str, Any]:
    """The summary of a run, provided that it did all of its work."""
    summary = json.loads((out / "summary.json").read_bytes())
    imaged = summary["pulses_in"] - summary["pulses_lost"]
    if imaged != pulses:
        raise Unmeasured(f"the run imaged {imaged} of {pulses} pulses")
    return summary


@dataclass
class Watch:
    """What a command's processes used, each by its id. Memory is proportional set size."""

    cpu_s: list[tuple[float, dict[int, float]]] = field(default_factory=list)  # by Unix time
    peaks_mib: dict[int, float] = field(default_factory=dict)
    peak_mib: float = 0.0  # of all together

    def follow(
        self,
        process: subprocess.Popen[str],
        memory_every_s: float,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> None:
        """Until the command ends. CPU is read often, since that is far cheaper than memory."""
        supervisor = psutil.Process(process.pid)
        family, due_s = [supervisor], 0.0
        while process.poll() is None:
            if time.monotonic() >= due_s:
                with suppress(psutil.Error):  # one ended while it was being read
                    family = [supervisor, *supervisor.children(recursive=True)]
                    self._note({one.pid: one.memory_full_info().pss / 2**20 for one in family})
                due_s = time.monotonic() + memory_every_s
                meanwhile()
            cpu_s = {one.pid: used.cpu_s for one in family if (used := usage(one.pid))}
            self.cpu_s.append((time.time(), cpu_s))
            time.sleep(_CPU_EVERY_S)
        if not (self.peak_mib or process.returncode):
            raise Unmeasured("this system does not show the memory of processes")

    def cpu_at_s(self, pid: int, time_s: float) -> float:
        """By the first look at the process from that time on, or else the last."""
        looks = [(when_s, used[pid]) for when_s, used in self.cpu_s if pid in used]
        if not looks:
            raise Unmeasured("a stage ended before it could be measured")
        return next((cpu_s for when_s, cpu_s in looks if when_s >= time_s), looks[-1][1])

    def _note(self, now_mib: dict[int, float]) -> None:
        self.peak_mib = max(self.peak_mib, sum(now_mib.values()))
        for pid, mib in now_mib.items():
            self.peaks_mib[pid] = max(mib, self.peaks_mib.get(pid, 0.0))
