"""ARM instructions for a second of flight, stage by stage, counted under emulation."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from tools.bench import simulated
from tools.bench.drone import recording as drone
from tools.bench.emulator import Emulator
from tools.bench.launch import replay_arguments
from tools.bench.report import Row, at_most
from tools.bench.scene import LAP_S, reference_scene

Replay = tuple[list[object], float]  # the command's arguments, and the pulse rate


class Job(NamedTuple):
    name: str
    record: Callable[[Path, float], Replay]
    flights_s: tuple[float, float]  # a short one and a long one
    goal_millions: float | None


def _reference(work: Path, seconds: float) -> Replay:
    scene = reference_scene()
    return replay_arguments(work, scene, round(seconds / LAP_S)), scene.config.radar.prf_hz


def _multirotor(work: Path, seconds: float) -> Replay:
    recording = simulated.record(work, {"simulation.duration_s": seconds})
    return recording.arguments, recording.config.radar.prf_hz


def _long_range(work: Path, seconds: float) -> Replay:
    recording = drone.record(work, seconds)
    return recording.arguments(plain_gps=False), recording.config.radar.prf_hz


JOBS = (
    Job("Reference, ten filters", _reference, (3, 24), 190),
    Job("Multirotor, whole beam and autofocus", _multirotor, (12, 52), 160),
    Job("Long range, in looks", _long_range, (4, 44), None),
)


def measure(work: Path, quick: bool) -> Iterator[Row]:
    emulator = Emulator(work, Path(sys.prefix, "arm"))
    for job in JOBS[:1] if quick else JOBS:
        yield from rows(emulator, work, job)


def rows(emulator: Emulator, work: Path, job: Job) -> Iterator[Row]:
    """Start-up is in both flights, and so not in their difference."""
    arguments, prf_hz = job.record(work, max(job.flights_s))
    short_s, long_s = job.flights_s
    # The first replay may have to compile.
    _, short, long = (
        emulator.replay([*arguments, "--to-s", seconds], round(seconds * prf_hz))
        for seconds in (short_s, short_s, long_s)
    )
    millions = {name: (long[name] - short[name]) / (long_s - short_s) / 1e6 for name in long}
    for name, count in millions.items():
        yield Row(f"{job.name}: {name}", f"{count:.0f} million")
    name, total = f"{job.name}: instructions for a second of flight", sum(millions.values())
    if job.goal_millions:
        yield at_most(name, total, job.goal_millions, "million", digits=0)
    else:
        yield Row(name, f"{total:.0f} million")
