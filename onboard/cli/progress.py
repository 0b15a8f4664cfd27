"""Progress on standard error: a bar on a terminal, and an occasional plain line in a log."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

LINE_EVERY_S = 5.0
LEAST_TIMED_S = 0.5  # before it the rate is that of filling empty buffers
SLOW_START_S = 8.0


class Reading(NamedTuple):
    """How far a job has come."""

    pulses: int
    total: int | None
    flight_s: float
    wall_s: float
    lost: int = 0
    unit: str = "pulse"

    def __str__(self) -> str:
        parts = [f"{self.flight_s:.1f} s of flight"]
        if self.pulses and self.wall_s >= LEAST_TIMED_S:
            parts.append(f"{self.flight_s / self.wall_s:.1f}x real time")
        if self.lost:
            parts.append(f"{self.lost:,} {self.unit}s lost")
        return ", ".join(parts)


Show = Callable[[Reading], None]


@contextmanager
def progress_display() -> Iterator[Show]:
    on_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    explain_at_s: float | None = time.monotonic() + SLOW_START_S
    with _bar() if on_terminal else _plain_lines() as draw:

        def show(reading: Reading) -> None:
            nonlocal explain_at_s
            if explain_at_s and not reading.wall_s and time.monotonic() >= explain_at_s:
                explain_at_s = None
                _say("Still starting. A first run compiles the kernels, which can take a minute")
            draw(reading)

        yield show


@contextmanager
def _plain_lines() -> Iterator[Show]:
    """The first reading with pulses in it, one every few seconds, and the last."""
    printed: Reading | None = None
    latest: Reading | None = None

    def show(reading: Reading) -> None:
        nonlocal printed, latest
        latest = reading
        if reading.wall_s >= printed.wall_s + LINE_EVERY_S if printed else reading.pulses:
            printed = reading
            _print_line(reading)

    yield show
    if latest and printed and latest.pulses != printed.pulses:
        _print_line(latest)


def _print_line(reading: Reading) -> None:
    share = f"{reading.pulses / reading.total:4.0%}  " if reading.total else ""
    _say(f"{share}{reading}")


def _say(text: str) -> None:
    with suppress(OSError):  # a log that has closed or filled must not end a flight
        print(text, file=sys.stderr, flush=True)


@contextmanager
def _bar() -> Iterator[Show]:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}"),
        progress.TimeRemainingColumn(compact=True, elapsed_when_finished=True),
        console=Console(stderr=True, soft_wrap=True),
        auto_refresh=False,  # no thread, since the pipeline starts its processes meanwhile
        redirect_stdout=False,
    )
    task = bar.add_task("starting", total=None)

    def show(reading: Reading) -> None:
        text = str(reading) if reading.pulses else "starting"
        bar.update(task, completed=reading.pulses, total=reading.total, description=text)
        bar.start()  # not before now, so that a refused job shows only its message
        bar.refresh()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
