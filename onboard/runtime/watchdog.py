"""Measures a stage's process through /proc, and tells whether it hangs.

One that is busy, or is kept waiting by the CPU or the disk, does not hang.
"""

import os
import time
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

MAX_STEP_S = 0.5  # a longer time between snapshots means that the supervisor was held up too


class Snapshot(NamedTuple):
    """A process at one moment."""

    states: str  # a letter for each thread, as in proc(5)
    cpu_s: float


class Usage(msgspec.Struct, frozen=True):
    cpu_s: float = 0.0
    resident_mib: float = 0.0  # with shared rings and libraries counted in full
    peak_resident_mib: float = 0.0


def usage(pid: int) -> Usage | None:
    """A process's CPU time and memory, or None if it has gone.

    Memory is the resident set, since the proportional one would cost a walk of the page tables.
    """
    try:
        cpu_s = _cpu_s(pid)
        status = _read(f"/proc/{pid}/status")
        now_kib, peak_kib = (
            int(status.split(key)[1].split(None, 1)[0]) for key in (b"VmRSS:", b"VmHWM:")
        )
    except (OSError, IndexError):
        return None
    return Usage(round(cpu_s, 4), round(now_kib / 1024, 1), round(peak_kib / 1024, 1))


def take_snapshot(pid: int) -> Snapshot | None:
    """The state of a process now, or None if it or one of its threads has just gone."""
    try:
        threads = os.listdir(f"/proc/{pid}/task")  # noqa: PTH208, as for `_read`
        stats = [_read(f"/proc/{pid}/task/{thread}/stat") for thread in threads]
        return Snapshot("".join(chr(stat.rpartition(b") ")[2][0]) for stat in stats), _cpu_s(pid))
    except (OSError, IndexError):
        return None


def _read(path: str) -> bytes:
    """A small file of /proc. Dozens are read each second, and pathlib costs ten times as much."""
    fd = os.open(path, os.O_RDONLY)
    try:
        return os.read(fd, 1 << 16)
    finally:
        os.close(fd)


def _cpu_s(pid: int) -> float:
    return time.clock_gettime(~pid << 3 | 2)  # the clock that clock_getcpuclockid(3) names


@dataclass(frozen=True)
class Patience:
    """How long a stage may send no message before it is taken to hang."""

    stopped_s: float = 1.5
    asleep_s: float = 10.0
    working_cpu_s: float = 120.0
    starting_factor: float = 10.0  # on the last two, for a start that may compile every kernel


class Watchdog:
    """Watches one stage through all its processes.

    Time in which a thread can run, or waits for the disk, does not count against it.
    """

    def __init__(self, patience: Patience) -> None:
        self._patience = patience
        self._working_cpu_s = patience.working_cpu_s
        self.reset()

    def reset(self, allowance_s: float = 0.0) -> None:
        """The stage has spoken, and may now sleep so much longer than usual."""
        self._stopped_s, self._asleep_s = 0.0, -allowance_s
        self._first_cpu_s: float | None = None
        self._last_cpu_s = 0.0

    def verdict(self, snapshot: Snapshot, step_s: float, ready: bool) -> str | None:
        """How the stage hangs, if it does. `step_s` has passed since the last snapshot."""
        patience, step_s = self._patience, min(step_s, MAX_STEP_S)
        factor = 1.0 if ready else patience.starting_factor
        if self._first_cpu_s is None:
            self._first_cpu_s = snapshot.cpu_s
        # A CPU limiter stops a process too, but lets it run in between.
        stands = "T" in snapshot.states and snapshot.cpu_s == self._last_cpu_s
        self._stopped_s = self._stopped_s + step_s if stands else 0.0
        self._asleep_s += step_s if set(snapshot.states) == {"S"} else 0.0
        self._last_cpu_s = snapshot.cpu_s
        if self._stopped_s >= patience.stopped_s:
            return "was stopped by a signal"
        if self._asleep_s >= patience.asleep_s * factor:
            return "hung, asleep"
        if snapshot.cpu_s - self._first_cpu_s >= self._working_cpu_s * factor:
            self._working_cpu_s *= 4  # in case its blocks really are that long
            return "hung, computing without end"
        return None
