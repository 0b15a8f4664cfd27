"""How much of this computer a profile has to itself: its cores, their time, and its memory."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

BUSY_PERCENT = 25  # of all cores. Daemons, and the kernel's work for the run, take far less
_RATIONED_SHARE = 0.05  # of a CPU quota's periods


class Counters(NamedTuple):
    """Running totals, of which only the differences mean anything."""

    all_s: float  # of the cores that this process may use
    busy_s: float  # with what a hypervisor took
    own_s: float  # of this process, and its children that have ended
    periods: int = 0  # of any CPU quota
    rationed_periods: int = 0


class Machine:
    """Reads what Linux reports of the load. `root` is the folder that holds sys and proc."""

    def __init__(self, root: Path = Path("/")) -> None:
        self._root = root
        self._names = {f"cpu{number}" for number in os.sched_getaffinity(0)}
        self.cores = len(self._names)

    def counters(self) -> Counters:
        all_ticks = idle_ticks = 0
        for name, *fields in _rows(self._root / "proc/stat"):
            if name in self._names:
                ticks = [int(field) for field in fields[:8]]  # later ones repeat the first two
                all_ticks, idle_ticks = all_ticks + sum(ticks), idle_ticks + ticks[3] + ticks[4]
        quotas = [dict(_rows(group / "cpu.stat")) for group in self._groups()]
        tick_s = 1 / os.sysconf("SC_CLK_TCK")
        return Counters(
            all_s=all_ticks * tick_s,
            busy_s=(all_ticks - idle_ticks) * tick_s,
            own_s=sum(os.times()[:4]),
            periods=sum(int(quota.get("nr_periods", 0)) for quota in quotas),
            rationed_periods=sum(int(quota.get("nr_throttled", 0)) for quota in quotas),
        )

    def memory_mib(self) -> tuple[float, float]:
        """All the memory that a run could have, and how much of it is available now."""
        memory = psutil.virtual_memory()
        rows = (row for group in self._groups() for row in _rows(group / "memory.max"))
        whole = min([memory.total, *(int(row[0]) for row in rows if row[0].isdigit())])
        return whole / 2**20, min(memory.available, whole) / 2**20

    def _groups(self) -> Iterator[Path]:
        """This process's control group and those above it, through which a container is limited."""
        for line, *_ in _rows(self._root / "proc/self/cgroup"):
            if line.startswith("0::/"):
                own = Path(line.removeprefix("0::/"))
                yield from (self._root / "sys/fs/cgroup" / each for each in (own, *own.parents))


def others_percent(before: Counters, after: Counters) -> float:
    """The share of the cores that went elsewhere than to this process and its children."""
    all_s = after.all_s - before.all_s
    others_s = (after.busy_s - before.busy_s) - (after.own_s - before.own_s)
    return 100 * max(others_s, 0.0) / all_s if all_s > 0 else 0.0


def hindrances(before: Counters, after: Counters) -> list[str]:
    """What kept the cores from this process and its children between two readings, in words."""
    taken_percent = others_percent(before, after)
    rationed = after.rationed_periods - before.rationed_periods
    periods = after.periods - before.periods
    signs = {
        f"other programs took {taken_percent:.0f}% of the CPU": taken_percent > BUSY_PERCENT,
        "a CPU quota held the run back": rationed > _RATIONED_SHARE * periods,
    }
    return [text for text, shown in signs.items() if shown]


def _rows(file: Path) -> list[list[str]]:
    """The words of each line, or nothing if the file cannot be read."""
    with suppress(OSError):
        lines = file.read_bytes().decode(errors="replace").splitlines()
        return [words for line in lines if (words := line.split())]
    return []
