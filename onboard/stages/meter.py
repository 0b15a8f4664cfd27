"""Adds each process's CPU and memory to a status."""

import time
from typing import Any

from onboard.runtime.processes import Usage, usage

LEAST_INTERVAL_S = 0.4  # a share of the CPU over less is mostly noise


class Meter:
    def __init__(self) -> None:
        self._then_s = 0.0
        self._latest: dict[int, dict[str, float]] = {}  # by process

    def measure(self, stages: dict[str, dict[str, Any]]) -> None:
        now_s, pids = time.monotonic(), {stage["pid"] for stage in stages.values()}
        if now_s - self._then_s >= LEAST_INTERVAL_S or pids != self._latest.keys():
            self._latest = {pid: self._measured(pid, now_s - self._then_s) for pid in pids}
            self._then_s = now_s
        for stage in stages.values():
            stage |= self._latest[stage["pid"]]

    def _measured(self, pid: int, interval_s: float) -> dict[str, float]:
        used = usage(pid) or Usage()
        before_s = self._latest[pid]["cpu_s"] if pid in self._latest else used.cpu_s
        return {
            "cpu_s": used.cpu_s,
            "cpu_percent": round(100 * max(0.0, used.cpu_s - before_s) / interval_s, 1),
            "memory_mib": used.memory_mib,
        }
