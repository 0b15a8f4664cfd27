"""The memory of all processes together, over a flight and over one ten times longer."""

import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

import psutil

from tools.bench.launch import replay_arguments, running, whole_summary
from tools.bench.report import Row, Unmeasured, at_most
from tools.bench.scene import LAP_S, Scene, reference_scene

GOAL_MIB = 512
GOAL_GROWTH_PERCENT = 10
_SAMPLE_EVERY_S = 0.05


def measure(work: Path, quick: bool) -> Iterator[Row]:
    scene, laps = reference_scene(), 1 if quick else 3
    _peak_mib(work, scene, 1)  # fills the kernels' cache
    peaks_mib = {count: _peak_mib(work, scene, count) for count in (laps, 10 * laps)}
    for count, peak_mib in peaks_mib.items():
        name = f"Peak proportional set size, {count * LAP_S:g} s of flight"
        yield at_most(name, peak_mib, GOAL_MIB, "MiB", digits=0)
    growth = 100 * (peaks_mib[10 * laps] / peaks_mib[laps] - 1)
    yield at_most("Growth over ten times the flight", growth, GOAL_GROWTH_PERCENT, "%", digits=1)


def _peak_mib(work: Path, scene: Scene, laps: int) -> float:
    run, peak_bytes = Path(mkdtemp(dir=work)) / "run", 0
    with running(replay_arguments(work, scene, laps), run) as process:
        supervisor = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):  # one ended while it was being read
                family = [supervisor, *supervisor.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(p.memory_full_info().pss for p in family))
            time.sleep(_SAMPLE_EVERY_S)
    whole_summary(run, laps * len(scene.pulses))
    if not peak_bytes:
        raise Unmeasured("this system does not show the memory of processes")
    return peak_bytes / 2**20
