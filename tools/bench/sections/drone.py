"""The headline: a drone's swath of 1.5 km at 0.3 m, beside FastSAR's fast backprojection."""

from collections.abc import Generator, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from onboard.profiling.flights import Watch, running, whole_summary
from tools.bench.cpu import children_cpu_s, fft_pair_cpu_s
from tools.bench.drone.live import first_ground_s
from tools.bench.drone.recording import Recording, record
from tools.bench.report import Row, at_least, at_most, cost
from tools.bench.shipped import GOAL_MIB


class Case(NamedTuple):
    name: str
    plain_gps: bool
    goal_pairs: float
    goal_loss_db: float  # of the median point


EXACT, PLAIN_GPS = Case("Exact nav", False, 5, 0.7), Case("Plain GPS and autofocus", True, 10, 1.5)
GOAL_FIRST_GROUND_S = 10

_QUICK_S, _FULL_S = 16, 120
_WARM_UP_S = 3
_MEMORY_EVERY_S = 0.25


def measure(work: Path, quick: bool) -> Iterator[Row]:
    recording = record(work, _QUICK_S if quick else _FULL_S)
    second = recording.beat[: round(recording.config.radar.prf_hz)].astype(np.complex64)
    pair_s = fft_pair_cpu_s(second, 7)
    yield cost("One 2-D FFT and inverse", pair_s)

    # Kernels are compiled here, if they must be, and not in a replay that is measured.
    with running([*recording.arguments(plain_gps=True), "--to-s", _WARM_UP_S], work / "warm-up"):
        pass
    runs = {case: work / f"run-{number}" for number, case in enumerate((EXACT, PLAIN_GPS))}
    shares = {}
    for case, run in runs.items():
        shares[case] = yield from _costs(recording, case, run, pair_s)
    for case, run in runs.items():
        yield from _sharpness(recording, case, run)
    for case in runs:
        wait_s = first_ground_s(recording.config, work / f"live-{case.plain_gps}", case.plain_gps)
        name = f"Live, autofocus {'on' if case.plain_gps else 'off'}: first ground on the map"
        yield at_most(name, wait_s, GOAL_FIRST_GROUND_S, "s", digits=1)
    yield from _peer(recording, quick, shares[EXACT], pair_s)


def _costs(
    recording: Recording, case: Case, run: Path, pair_s: float
) -> Generator[Row, None, float]:
    """Replay the flight, and return its CPU seconds for each second, with start-up included."""
    watch, before_s = Watch(), children_cpu_s()
    with running(recording.arguments(case.plain_gps), run) as process:
        watch.follow(process, _MEMORY_EVERY_S)
    share = (children_cpu_s() - before_s) / recording.seconds
    for name, stage in whole_summary(run, len(recording.beat))["stages"].items():
        yield cost(f"{case.name}, {name}", stage["cpu_s"] / recording.seconds)
    yield cost(f"{case.name}, whole pipeline", share)
    yield at_most(f"{case.name}, whole pipeline", share / pair_s, case.goal_pairs, "FFT pairs", 1)
    yield at_most(f"{case.name}: peak proportional set size", watch.peak_mib, GOAL_MIB, "MiB", 0)
    return share


def _sharpness(recording: Recording, case: Case, run: Path) -> Iterator[Row]:
    # Imported once memory has been measured, or its libraries would be shared with the pipeline.
    from tools.bench.drone.spots import mapped_spots

    losses_db, looks = np.transpose(mapped_spots(recording.config, run, recording.judged_m))
    yield at_most(f"{case.name}: median focus loss", np.median(losses_db), case.goal_loss_db, "dB")
    yield Row(f"{case.name}: worst focus loss", f"{losses_db.max():.2f} dB")
    yield Row(f"{case.name}: median equivalent looks", f"{np.median(looks):.1f}")


def _peer(recording: Recording, quick: bool, own_share: float, pair_s: float) -> Iterator[Row]:
    from tools.bench.drone.peer import peer_cost

    share, losses_db = peer_cost(recording, quick)
    name = f"FastSAR {version('fastsar')}, factorised backprojection alone"
    yield cost(name, share)
    yield Row(name, f"{share / pair_s:.1f} FFT pairs")
    yield at_most("FastSAR: median focus loss", np.median(losses_db), EXACT.goal_loss_db, "dB")
    yield Row("FastSAR: worst focus loss", f"{max(losses_db):.2f} dB")
    yield at_least("Whole pipeline, cheaper than FastSAR by", share / own_share, 1, "times")
