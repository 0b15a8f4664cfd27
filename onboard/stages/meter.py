"""Each process's memory and share of a core."""

import time
from typing import NamedTuple

from onboard.runtime.processes import Usage, usage

LEAST_INTERVAL_S = 0.4  # a share of the CPU over less is mostly noise


class Load(NamedTuple):
    cpu_s: float
    cpu_percent: float
    resident_mib: float


class Meter:
    def __init__(self) -> None:
        self._then_s = 0.0
        self._latest: dict[int, Load] = {}

    def measure(self, pids: set[int]) -> dict[int, Load]:
        now_s = time.monotonic()
        if now_s - self._then_s >= LEAST_INTERVAL_S or pids != self._latest.keys():
            self._latest = {pid: self._measured(pid, now_s - self._then_s) for pid in pids}
            self._then_s = now_s
        return self._latest

    def _measured(self, pid: int, interval_s: float) -> Load:
        used = usage(pid) or Usage()
        spent_s = max(0.0, used.cpu_s - self._latest.get(pid, used).cpu_s)
        return Load(used.cpu_s, round(100 * spent_s / interval_s, 1), used.resident_mib)
