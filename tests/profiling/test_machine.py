import os

import pytest

from onboard.profiling.machine import Counters, Machine, hindrances

START = Counters(all_s=1000, busy_s=700, own_s=3)


@pytest.mark.parametrize(
    ("spent", "said"),
    [
        (Counters(40, 5.5, 4), []),  # daemons
        (Counters(40, 40, 39), []),  # the run itself fills the board
        (Counters(40, 3.9, 4), []),  # ticks that missed some of the run
        (Counters(0, 0, 4), []),  # a sandbox that counts nothing
        (Counters(40, 4, 4, periods=100, rationed_periods=2), []),
        (Counters(40, 24, 4), ["other programs took 50% of the CPU"]),
        (Counters(40, 4, 4, periods=100, rationed_periods=60), ["a CPU quota held the run back"]),
    ],
)
def test_only_what_others_took_is_a_hindrance(spent, said):
    assert hindrances(START, Counters(*map(sum, zip(START, spent, strict=True)))) == said


def test_only_usable_cores_count_and_a_container_s_limits_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {1})
    files = {
        "proc/stat": "cpu 9 9 9 9 9 9 9 9\ncpu0 9 9 9 9 9 9 9 9\ncpu1 10 0 5 60 20 0 0 5 7 0\n",
        "proc/self/cgroup": "0::/box/run\n",
        "sys/fs/cgroup/box/cpu.stat": "usage_usec 5\nnr_periods 8\nnr_throttled 3\n",
        "sys/fs/cgroup/box/memory.max": f"{100 << 20}\n",
        "sys/fs/cgroup/box/run/memory.max": "max\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    machine = Machine(tmp_path)
    counters = machine.counters()
    assert counters.busy_s / counters.all_s == pytest.approx(0.2)
    assert (machine.cores, counters.periods, counters.rationed_periods) == (1, 8, 3)
    assert machine.memory_mib() == (100, 100)
