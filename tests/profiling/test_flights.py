from types import SimpleNamespace

import numpy as np
import pytest

from onboard.config.load import shipped_configs
from onboard.errors import InputError
from onboard.modes.registry import load_config, mode_of
from onboard.profiling import flights
from onboard.profiling.flights import Replayer, Watch, _overflowed, _stage_costs
from onboard.profiling.plan import plan_for, uncounted


@pytest.mark.parametrize("name", shipped_configs())
def test_every_shipped_config_has_a_stand_in_that_is_soon_flown(name):
    plan = plan_for(load_config(name), [], quick=False)
    mode_of(plan.config).preflight()
    assert plan.config.source.kind == "simulator" and len(plan.filters) * plan.flight_s < 60


@pytest.mark.parametrize("name", ["landing", "monopulse", "stereo"])
def test_an_autopilot_is_replaced_by_a_swaying_track(name):
    live = load_config(name, {"platform.nav": "udp:14550"})
    flown = plan_for(live, [], quick=True).config
    assert flown.platform.nav is None and flown.simulation.needs_nav
    assert uncounted(live) == ["the MAVLink link"]


def test_a_speed_that_decides_the_work_is_asked_for():
    config = load_config("real-beam", {"platform.nav": "udp:14550"})
    with pytest.raises(InputError, match=r"platform\.speed_m_s"):
        plan_for(config, [], quick=True)


def test_the_real_beam_is_given_an_echo_in_every_range_bin():
    config = plan_for(load_config("real-beam"), [], quick=True).config
    frame = np.empty((1, *config.feed.shape), np.complex64)
    mode_of(config).simulator(None).read(frame)
    assert np.mean(abs(frame) ** 2, axis=(0, 1, 2)).min() > 5 * 10 ** (-30 / 10)


@pytest.mark.parametrize(("free_mib", "is_short"), [(4000, False), (1000, True)])
def test_even_a_quick_flight_outlasts_two_apertures_or_owns_up(
    tmp_path, monkeypatch, free_mib, is_short
):
    room = SimpleNamespace(free=free_mib << 20)
    monkeypatch.setattr(flights.shutil, "disk_usage", lambda _: room)
    replayer = Replayer(plan_for(load_config("long-range"), [], quick=True), tmp_path, None, None)
    assert (replayer.flight_s < 2 * 25.8) == ("TMPDIR" in (replayer.shortfall or "")) == is_short


def focus_cost(percent_at, settling_s):
    """Of a flight of 10 s that begins at 100 s, whose stage has used 3 s to start."""
    time_s = np.arange(0, 14, 0.025)
    cpu_s = 3 + np.cumsum([percent_at(each) / 100 * 0.025 for each in time_s])
    watch = Watch(cpu_s=[(100 + t, {7: used}) for t, used in zip(time_s, cpu_s, strict=True)])
    statuses = [
        {"topic": "status", "unix_time_s": unix_s, "wall_s": wall_s}
        | {"stages": {"focus": {"pid": 7, "latency_s": latency_s}}}
        for unix_s, wall_s, latency_s in [(98.0, 0, 0), (100.9, 0.5, 0.4), (101.0, 1.0, 0.3)]
    ]
    summary = {"flight_s": 10.0, "stages": {"focus": {"cpu_s": cpu_s[-1]}}}
    return _stage_costs(summary, statuses, watch, settling_s)["focus"]


def test_start_up_is_left_out_of_a_stage_s_cpu():
    focus = focus_cost(lambda time_s: 10 * (time_s < 10), settling_s=0)
    assert (focus.cpu_percent, focus.latency_s) == (pytest.approx(10, abs=0.1), 0.4)


def test_settling_and_the_last_looks_are_left_out():
    focus = focus_cost(lambda time_s: 5 if time_s < 4 else 30 if time_s < 10 else 100, 4)
    assert focus.cpu_percent == pytest.approx(30, abs=0.5)


def test_a_stage_with_two_threads_is_busy_for_less_than_its_cpu():
    focus = focus_cost(lambda time_s: 200 * (time_s % 5 < 3 and time_s < 10), settling_s=0)
    assert (focus.cpu_percent, focus.busy_percent) == pytest.approx((120, 60), abs=2)


@pytest.mark.parametrize(
    ("behind_s", "queue_percent", "overflowed"), [(0.1, 95, False), (2, 95, True), (2, 0, False)]
)
def test_only_a_replay_that_waits_for_its_ring_has_overflowed(behind_s, queue_percent, overflowed):
    status = {"pulses_in": 500, "flight_s": 5, "wall_s": 5 + behind_s}
    status["stages"] = {"accumulate": {"queue_percent": queue_percent}}
    assert _overflowed([status], pulses=1000, flight_s=10) == overflowed
