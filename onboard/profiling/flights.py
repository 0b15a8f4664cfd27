"""Measures paced replays of a simulated recording, by running `onboard` and watching it."""

import json
import math
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil

from onboard.config.load import config_toml
from onboard.dsp.sizes import SAMPLE_BYTES
from onboard.errors import InputError, RunError
from onboard.pipeline.job import CHAIN
from onboard.products.folder import RunFolder
from onboard.profiling.machine import Machine, hindrances, others_percent
from onboard.profiling.plan import Plan
from onboard.profiling.results import BoardSample, Cost
from onboard.runtime.board import Board
from onboard.runtime.watchdog import usage

_CPU_EVERY_S = 0.025

MAX_RECORDING_BYTES = 4 << 30
MAX_FLIGHT_S = 300.0
_LEAST_FLIGHT_S = 0.5
_UNSETTLED_FLIGHT_S = 12.0  # for want of one that is long enough
_WARM_UP_S = 2.0
_EARLY_S = 0.05  # CPU is read so long before a moment, since a frame's work begins at that moment
_OVERLAP_SAMPLES = 10  # over fewer, the kernel's tick would pass for a second thread
_SATURATED_PERCENT = 95
_BLOCKED_S = 0.5  # beyond the time of one pulse or frame
_MEMORY_EVERY_S = 0.25
_BOARD_EVERY_S = 1.0


class Unmeasured(RunError):
    """A figure could not be taken, or would mean nothing."""


@contextmanager
def running(arguments: Sequence[object], out: Path) -> Iterator[subprocess.Popen[str]]:
    """Run an `onboard` command. On leaving, wait for it and raise `Unmeasured` if it failed."""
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
    """The CPU and memory (proportional set size) that a command's processes used, by id."""

    cpu_s: list[tuple[float, dict[int, float]]] = field(default_factory=list)  # by Unix time
    peaks_mib: dict[int, float] = field(default_factory=dict)
    peak_mib: float = 0.0  # of all together

    def follow(
        self,
        process: subprocess.Popen[str],
        memory_every_s: float,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> None:
        """Sample until the command ends. CPU is read more often, as it is far cheaper to read."""
        supervisor = psutil.Process(process.pid)
        processes, due_s = [supervisor], 0.0
        while process.poll() is None:
            if time.monotonic() >= due_s:
                with suppress(psutil.Error):  # one ended while it was being read
                    processes = [supervisor, *supervisor.children(recursive=True)]
                    self._note({one.pid: one.memory_full_info().pss / 2**20 for one in processes})
                due_s = time.monotonic() + memory_every_s
                meanwhile()
            cpu_s = {one.pid: used.cpu_s for one in processes if (used := usage(one.pid))}
            self.cpu_s.append((time.time(), cpu_s))
            time.sleep(_CPU_EVERY_S)
        if not (self.peak_mib or process.returncode):
            raise Unmeasured("this system does not show the memory of processes")

    def cpu_at_s(self, pid: int, time_s: float) -> float:
        """A process's CPU time in the first sample from `time_s` on, or else in the last."""
        samples = [(when_s, used[pid]) for when_s, used in self.cpu_s if pid in used]
        if not samples:
            raise Unmeasured("a stage ended before it could be measured")
        return next((cpu_s for when_s, cpu_s in samples if when_s >= time_s), samples[-1][1])

    def cpu_between_s(self, pid: int, start_s: float, stop_s: float) -> tuple[float, float]:
        """The CPU time that a process used, and how much of that was on a second core at once."""
        samples = [
            (when_s, used[pid])
            for when_s, used in self.cpu_s
            if pid in used and start_s <= when_s <= stop_s
        ]
        steps = pairwise(samples[::_OVERLAP_SAMPLES])
        overlap_s = sum(max(0.0, (b[1] - a[1]) - (b[0] - a[0])) for a, b in steps)
        return self.cpu_at_s(pid, stop_s) - self.cpu_at_s(pid, start_s), overlap_s

    def _note(self, now_mib: dict[int, float]) -> None:
        self.peak_mib = max(self.peak_mib, sum(now_mib.values()))
        for pid, mib in now_mib.items():
            self.peaks_mib[pid] = max(mib, self.peaks_mib.get(pid, 0.0))


@dataclass(frozen=True)
class TrialFlight:
    """What one paced replay cost."""

    pace: float  # times real time
    intact: bool  # no quality was given up
    total: Cost
    stages: dict[str, Cost]
    overflowed: bool = False  # the first ring was full, so a radio would have lost pulses
    hindrances: tuple[str, ...] = ()  # whatever kept the board from doing its best


class Replayer:
    """Simulates a recording in `scratch` and replays it, reading the board's health meanwhile.

    `shortfall` says why, if the flight is shorter than the plan needs.
    """

    def __init__(self, plan: Plan, scratch: Path, board: Board, machine: Machine) -> None:
        self._plan, self._scratch, self._board, self._machine = plan, scratch, board, machine
        feed = plan.config.feed
        bytes_per_s = feed.rate_hz * math.prod(feed.shape) * SAMPLE_BYTES
        room_bytes = min(MAX_RECORDING_BYTES, shutil.disk_usage(scratch).free // 3)
        if room_bytes < max(_LEAST_FLIGHT_S, 1 / feed.rate_hz) * bytes_per_s:
            raise InputError(
                f"this radar gives {bytes_per_s / 2**20:,.0f} MiB a second, too much for the "
                f"{room_bytes >> 20} MiB that a profile may record in {scratch.parent}: set TMPDIR "
                "to a roomier folder, or lower radar.prf_hz"
            )
        most_s = min(MAX_FLIGHT_S, room_bytes / bytes_per_s)
        settled_s = plan.rhythm.longest_within_s(most_s)
        flight_s = min(plan.flight_s, settled_s or min(most_s, _UNSETTLED_FLIGHT_S))
        self._pulses = max(1, round(flight_s * feed.rate_hz))
        self.flight_s = float(feed.timing.time_s(self._pulses))
        self.shortfall = None
        if plan.rhythm.settling_s and not settled_s:
            self.shortfall = _shortfall(sum(plan.rhythm), sum(plan.rhythm) * bytes_per_s)
        self.readings: list[BoardSample] = []
        self._recording = scratch / "flight.sigmf-meta"
        self._began_s = time.monotonic()

    def record(self) -> None:
        config = self._scratch / "radar.toml"
        config.write_text(config_toml(self._plan.config), encoding="utf-8")
        with running(["simulate", config, "--seconds", self.flight_s], self._recording):
            self._read_board()

    def warm_up(self, filters: int) -> None:
        """Replay the start unmeasured, since compiling takes far more memory than loading."""
        length_s = max(_WARM_UP_S, 2 / self._plan.config.feed.rate_hz)
        with running([*self._replay(filters), "--to-s", length_s], self._scratch / "run"):
            self._read_board()
        shutil.rmtree(self._scratch / "run")

    def fly(self, filters: int, pace: float) -> TrialFlight:
        """Replay the recording at `pace` times real time, and measure it."""
        run, watch = self._scratch / "run", Watch()
        before, earlier_readings = self._machine.counters(), len(self.readings)
        with running([*self._replay(filters), "--rate", pace], run) as process:
            watch.follow(process, _MEMORY_EVERY_S, self._read_board)
        after = self._machine.counters()
        hindered = hindrances(before, after)
        if causes := {cause for each in self.readings[earlier_readings:] for cause in each.causes}:
            hindered.append(f"the board was throttled ({', '.join(sorted(causes))})")
        summary = whole_summary(run, self._pulses)
        lines = RunFolder.open(run).telemetry_path.read_bytes().splitlines()
        shutil.rmtree(run)
        messages = [json.loads(line) for line in lines]
        statuses = _statuses(messages)
        overflowed = pace == 1 and _overflowed(statuses, self._pulses, self.flight_s)

        stages = _stage_costs(summary, messages, watch)
        settling_s = self._plan.rhythm.settling_s
        if pace == 1 and settling_s and not (self.shortfall or hindered):
            steady = _stage_costs(summary, messages, watch, settling_s)
            # A pipeline that falls behind uses what it can get, and only the whole shows its need.
            left_cores = self._machine.cores * (1 - others_percent(before, after) / 100)
            if bottleneck(steady, left_cores)[0] < _SATURATED_PERCENT and not overflowed:
                stages = steady
        total = Cost(
            cpu_percent=round(sum(cost.cpu_percent for cost in stages.values()), 2),
            memory_mib=round(watch.peak_mib, 1),
            latency_s=round(max(0.0, summary["wall_s"] - self.flight_s / pace), 3),
        )
        counts = {each["filters"] for each in [summary, *statuses]}
        intact = counts == {filters} or self._plan.config.mode != "stripmap"
        return TrialFlight(pace, intact, total, stages, overflowed, tuple(hindered))

    def _replay(self, filters: int) -> list[object]:
        has_filters = self._plan.config.mode == "stripmap"
        return ["replay", self._recording, *(["--filters", filters] if has_filters else [])]

    def _read_board(self) -> None:
        time_s = round(time.monotonic() - self._began_s, 1)
        if self.readings and time_s < self.readings[-1].time_s + _BOARD_EVERY_S:
            return
        health = self._board.health()
        reading = BoardSample(
            time_s=time_s,
            temperature_c=health.temperature_c,
            clock_mhz=health.clock_mhz,
            near_trip=health.near_trip,
            throttling=health.throttling,
            causes=health.causes,
        )
        self.readings.append(reading)


def bottleneck(stages: dict[str, Cost], cores: float) -> tuple[float, str | None]:
    """The percent that is used of the scarcest CPU, and its stage, or None for all the cores."""
    loads: list[tuple[float, str | None]] = [
        (cost.busy_percent or cost.cpu_percent, name) for name, cost in stages.items()
    ]
    loads.append((sum(cost.cpu_percent for cost in stages.values()) / cores, None))
    return max(loads, key=lambda load: load[0])


def _shortfall(needed_s: float, needed_bytes: float) -> str:
    text = f"its work settles only in a flight of {needed_s:,.0f} s"
    if needed_s <= MAX_FLIGHT_S and needed_bytes <= MAX_RECORDING_BYTES:
        return f"{text}. Set TMPDIR to a folder with {3 * needed_bytes / 2**20:,.0f} MiB free"
    return (
        f"{text}, and a profile records at most {MAX_FLIGHT_S:.0f} s or "
        f"{MAX_RECORDING_BYTES >> 30} GiB. Give a recording to onboard replay --rate 1"
    )


def _overflowed(statuses: list[dict[str, Any]], pulses: int, flight_s: float) -> bool:
    """Whether a replay at real time was ever held up by a full ring, and not by its disk."""
    return any(
        each["wall_s"] - each["flight_s"] > _BLOCKED_S + flight_s / pulses
        and (each["stages"]["accumulate"]["queue_percent"] or 0) >= 50
        for each in statuses
        if 0 < each["pulses_in"] < pulses
    )


def _statuses(messages: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [message for message in messages if message["topic"] == "status"]


def _stage_costs(
    summary: dict[str, Any], messages: list[dict[str, Any]], watch: Watch, settling_s: float = 0.0
) -> dict[str, Cost]:
    """Each stage's cost. CPU counts from when all were ready, which leaves start-up out.

    With `settling_s`, it counts only from that time to the last pulse of a flight at real time.
    """
    statuses = _statuses(messages)
    starts_s = [each["unix_time_s"] - each["wall_s"] for each in messages if each.get("wall_s")]
    if not (statuses and starts_s):
        raise Unmeasured("the run logged no telemetry")
    started_s, costs = min(starts_s), {}  # a message is stamped late, never early
    flight_s = summary["flight_s"]
    for name, stage in statuses[-1]["stages"].items():
        if settling_s:
            span_s = (started_s + time_s - _EARLY_S for time_s in (settling_s, flight_s))
            cpu_s, overlap_s = watch.cpu_between_s(stage["pid"], *span_s)
        else:
            _, overlap_s = watch.cpu_between_s(stage["pid"], started_s, math.inf)
            cpu_s = summary["stages"][name]["cpu_s"] - watch.cpu_at_s(stage["pid"], started_s)
        latency_s = max(status["stages"].get(name, stage)["latency_s"] for status in statuses)
        costs[name] = Cost(
            cpu_percent=round(100 * max(0.0, cpu_s) / (flight_s - settling_s), 2),
            busy_percent=round(100 * max(0.0, cpu_s - overlap_s) / (flight_s - settling_s), 2),
            memory_mib=round(watch.peaks_mib.get(stage["pid"], 0.0), 1),
            latency_s=latency_s if name in CHAIN and latency_s > 0 else None,
        )
    return costs
