"""`onboard compare`: its false alarms against the stated rate, and its memory over an hour."""

import resource
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from onboard.comparison.passes import ComparedRun
from onboard.comparison.runs import compare
from tools.bench.report import Row, at_most
from tools.bench.revisits import SHEET_M, SPEED_M_S, Line, Visit, countryside, even, posts

GOAL_MIB = 512
GOAL_EXCESS = 1.5  # the false alarms found, over those stated
LANE_M = 1350.0


def measure(work: Path, quick: bool) -> Iterator[Row]:
    yield from false_alarms(work, 300 if quick else 1500)
    yield from memory(work, 225 if quick else 3600)


def false_alarms(work: Path, length_m: float) -> Iterator[Row]:
    """Nothing changes but the speckle, the gain and the GPS. Even ground has posts to register."""
    corner_m = 400 + 1j * length_m
    for name, ground, points in [
        ("Even ground", even, posts(0, int(length_m / 4), corner_m, (20, 30))),
        ("Countryside", countryside, {}),
    ]:
        for looks in 1, 4:
            first = Visit(1, [Line(0, 1j * length_m)], ground, points, lambda _, n=looks: n)
            line = Line(3, 3 + 1j * length_m, lambda at_m: 2.1 - 1.3j + 0.002 * at_m.imag)
            second = replace(first, seed=2, lines=[line], gain=lambda _: 2)
            with TemporaryDirectory(dir=work) as folder:
                runs = [
                    ComparedRun(each.write(Path(folder, str(each.seed))))
                    for each in (first, second)
                ]
                for rate in 1000, 10:
                    (scratch := Path(folder, f"rate{rate}")).mkdir()
                    found = compare(runs[0], runs[1], rate, scratch)
                    count, stated = len(found.spots), found.expected_alarms
                    yield Row(
                        f"{name}, {looks} look{'s' * (looks > 1)}, {rate} per km²: false alarms",
                        f"{count}, for a stated {stated:.1f}",
                        f"at most {GOAL_EXCESS:g} times, within chance",
                        count <= GOAL_EXCESS * stated + 3 * stated**0.5,
                    )


def memory(work: Path, flight_s: float) -> Iterator[Row]:
    """Two flights of lanes up and down, written as a folder, which takes every format."""
    starts_m = 290 * np.arange(round(flight_s * SPEED_M_S / LANE_M))
    lanes = [
        Line(east_m + 480 + 1j * LANE_M, east_m + 480)
        if n % 2
        else Line(east_m, east_m + 1j * LANE_M)
        for n, east_m in enumerate(starts_m.tolist())
    ]
    corner_m = SHEET_M * (1 + 1j)
    points = {place_m + SHEET_M: db for place_m, db in posts(0, 20, corner_m).items()}
    runs = [
        Visit(seed, lanes, points=points, repeats=True).write(work / f"hour{seed}")
        for seed in (1, 2)
    ]
    command = [sys.executable, "-m", "onboard", "compare", *runs, "--out", work / "changes"]
    subprocess.run(command, check=True, stdout=sys.stderr)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    name = f"Two flights of {flight_s:g} s"
    yield at_most(f"{name}: peak resident memory", used.ru_maxrss / 1024, GOAL_MIB, "MiB", digits=0)
    yield Row(f"{name}: CPU time", f"{used.ru_utime + used.ru_stime:.0f} s")
