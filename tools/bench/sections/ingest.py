"""The CPU of the ingest stage in a live run over loopback, with a mock autopilot."""

import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from onboard.config.radar import Radar
from onboard.modes.registry import load_config
from onboard.profiling.flights import Unmeasured
from onboard.runtime.watchdog import usage
from tools.bench.report import Row, at_most
from tools.mocks.autopilot import Autopilot, Wire
from tools.mocks.dca1000 import PAYLOAD_BYTES, MockDca1000
from tools.mocks.radar import RadarSender
from tools.soaking.flight import Message, fly
from tools.soaking.scenarios.live import CONFIG, free_ports

GOAL_TINY_PERCENT, GOAL_FAST_PERCENT = 4, 20
_SETTLING_S = 20.0  # until a leg has begun, and the pulses that waited for it are placed
_CLIMB_S, _HEIGHT_M, _SPEED_M_S = (-45.0, -5.0), 50.0, 10.0
_RECEIVERS, _BURST = 4, 16
_FAST = {
    "radar.prf_hz": 7000,
    "radar.samples_per_pulse": 256,
    "source.header": "dca1000",
    "dca1000.receivers": _RECEIVERS,
    "budget.memory_mib": 1024,
}

Starter = Callable[[ExitStack, int, Radar, float], None]  # also takes a port, and the time 0


def measure(work: Path, quick: bool) -> Iterator[Row]:
    seconds = 5.0 if quick else 20.0
    for name, settings, start, goal in (
        ("100 datagrams a second", {}, _start_tiny, GOAL_TINY_PERCENT),
        ("A DCA1000's 19,700 datagrams a second", _FAST, _start_board, GOAL_FAST_PERCENT),
    ):
        share, lost = _fly(work / start.__name__, settings, start, seconds)
        yield at_most(f"{name}: ingest's CPU", 100 * share, goal, "% of a core", digits=1)
        yield Row(f"{name}: pulses lost meanwhile", f"{lost:.1%}")


def _fly(run: Path, settings: dict, start_radar: Starter, seconds: float) -> tuple[float, float]:
    """The CPU time for each second's pulses that were received, and the share that were lost."""
    radar_port, nav_port = free_ports()
    settings = settings | {
        "source.address": f"udp://127.0.0.1:{radar_port}",
        "platform.nav": f"udp:127.0.0.1:{nav_port}",
        "record.enabled": False,
    }
    radar, zero_s = load_config(CONFIG, settings).radar, None
    readings: list[tuple[float, int, int]] = []  # ingest's CPU time, and pulses in and lost

    def follow(status: Message) -> None:
        nonlocal zero_s
        now_s, stages = time.monotonic(), status["stages"]
        if zero_s is None:  # the run is listening
            zero_s = now_s
            link = devices.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            link.connect(("127.0.0.1", nav_port))
            devices.enter_context(closing(Wire(Autopilot(_place_m), link.fileno(), zero_s)))
            start_radar(devices, radar_port, radar, zero_s)
        if len(readings) < 2 and now_s > zero_s + _SETTLING_S + seconds * len(readings):
            if used := usage(stages["ingest"]["pid"]):
                readings.append((used.cpu_s, status["pulses_in"], status["pulses_lost"]))
            if len(readings) == 2:
                os.kill(stages["supervisor"]["pid"], signal.SIGINT)

    with ExitStack() as devices:
        flags = (f"--set={key}={value}" for key, value in settings.items())
        summary = fly(["run", CONFIG, *flags], run, follow).summary
    if len(readings) < 2 or summary["restarts"] or not summary["legs"]:
        raise Unmeasured(f"the run was not whole: {summary['counters']}")
    cpu_s, pulses, lost = np.subtract(readings[1], readings[0])
    if lost >= pulses / 2:
        raise Unmeasured(f"the run lost {lost:.0f} of {pulses:.0f} pulses: is the machine busy?")
    return cpu_s * radar.prf_hz / (pulses - lost), lost / pulses


def _place_m(time_s: ArrayLike) -> NDArray:
    north_m = _SPEED_M_S * np.maximum(time_s, _CLIMB_S[1])
    return np.stack([0 * north_m, north_m, np.interp(time_s, _CLIMB_S, (0, _HEIGHT_M))], axis=-1)


def _start_tiny(devices: ExitStack, port: int, radar: Radar, zero_s: float) -> None:
    def silence(time_s: NDArray) -> NDArray:
        return np.zeros((len(time_s), radar.samples_per_pulse), complex)

    sender = RadarSender(port, radar.prf_hz, silence, np.zeros_like, zero_s=zero_s, seconds=600)
    sender.start()
    devices.enter_context(closing(sender))


def _start_board(devices: ExitStack, port: int, radar: Radar, zero_s: float) -> None:
    """Have a capture board forward noise, in bursts of about a millisecond."""
    board, closed = devices.enter_context(MockDca1000(port)), threading.Event()
    board.is_started = True
    bursts = (
        np.random.default_rng(0).normal(0, 40, (101, _BURST * PAYLOAD_BYTES // 2)).astype("<i2")
    )
    burst_s = bursts[0].nbytes / (4 * _RECEIVERS * radar.samples_per_pulse * radar.prf_hz)

    def forward() -> None:
        sent = 0
        while not closed.wait(zero_s + (sent + 1) * burst_s - time.monotonic()):
            board.chirp(bursts[sent % len(bursts)].tobytes())
            sent += 1

    sender = threading.Thread(target=forward)
    sender.start()
    devices.callback(sender.join)
    devices.callback(closed.set)
