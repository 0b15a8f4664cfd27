"""The memory of all processes together, over a flight and over one ten times longer."""

from collections.abc import Iterator
from pathlib import Path

from tools.bench.launch import peak_mib, replay_arguments
from tools.bench.report import Row, at_most
from tools.bench.scene import LAP_S, Scene, reference_scene

GOAL_MIB = 350
GOAL_GROWTH_PERCENT = 10


def measure(work: Path, quick: bool) -> Iterator[Row]:
    scene, laps = reference_scene(), 1 if quick else 3
    _peak_mib(work, scene, 1)  # fills the kernels' cache
    peaks_mib = {count: _peak_mib(work, scene, count) for count in (laps, 10 * laps)}
    for count, used_mib in peaks_mib.items():
        name = f"Peak proportional set size, {count * LAP_S:g} s of flight"
        yield at_most(name, used_mib, GOAL_MIB, "MiB", digits=0)
    growth = 100 * (peaks_mib[10 * laps] / peaks_mib[laps] - 1)
    yield at_most("Growth over ten times the flight", growth, GOAL_GROWTH_PERCENT, "%", digits=1)


def _peak_mib(work: Path, scene: Scene, laps: int) -> float:
    return peak_mib(work, replay_arguments(work, scene, laps), laps * len(scene.pulses))
