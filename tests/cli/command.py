"""Calls the real command, in a process of its own, on a scene that is quick to image."""

import json
import os
import subprocess
import sys
import time

import numpy as np
import psutil

POINT_M = (20.0, 400.0)  # azimuth and range
CONFIG = f"""
[radar]
waveform = "fmcw"
carrier_hz = 5.8e9
bandwidth_hz = 50e6
pulse_s = 1e-3
sample_rate_hz = 256e3
samples_per_pulse = 256
prf_hz = 200
processed_beam_deg = 4

[platform]
speed_m_s = 20
height_m = 100

[image]
near_m = 300
far_m = 500

[simulation]
scene = "empty"
points = [{list(POINT_M)}]
duration_s = 2
"""
PULSES = 400
PATIENCE_S = 120  # a first run compiles the kernels


def start(*arguments, **options):
    return subprocess.Popen(
        [sys.executable, "-m", "onboard", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        **options,
    )


def finish(process, status=0):
    """What it printed, once it has ended with this status and left no process behind."""
    try:
        output, _ = process.communicate(timeout=PATIENCE_S)
    finally:
        process.kill()
    assert process.returncode == status, output
    assert "Traceback" not in output
    assert not [p for p in psutil.pids() if _session(p) == process.pid]
    return output


def call(*arguments, status=0, **options):
    return finish(start(*arguments, **options), status)


def summary(run):
    return json.loads((run / "summary.json").read_text())


def wait_for_a_tile(process, run):
    deadline_s = time.monotonic() + PATIENCE_S
    while not any(run.glob("tiles/changes.jsonl")):
        assert process.poll() is None and time.monotonic() < deadline_s
        time.sleep(0.05)


def brightest_m(image, azimuth_m, range_m):
    row, column = np.unravel_index(np.abs(image).argmax(), image.shape)
    return azimuth_m[row], range_m[column]


def _session(pid):
    try:
        return os.getsid(pid)
    except OSError:
        return None
