"""Whole profiles, of boards whose flights and readings are made up."""

from types import SimpleNamespace

import pytest

from onboard.errors import InputError
from onboard.modes.registry import load_config
from onboard.profiling import profiler, report
from onboard.profiling.flights import TrialFlight
from tests.profiling.examples import cost

BUSY = ("other programs took 80% of the CPU",)


@pytest.fixture
def profiled(monkeypatch):
    def take(name, percent, *, quick=False, memory_mib=(4000, 3000), late_s=0, **signs):
        """`percent` is the CPU of the focus stage, or a function of the filter count."""
        shortfall = signs.pop("shortfall", None)

        def replayer(plan, *_):
            def fly(filters, pace):
                used = percent(filters) if callable(percent) else percent
                behind_s = late_s + plan.flight_s * max(used / 100 - 1 / pace, 0)
                stages = {"ingest": cost(2), "focus": cost(used)}
                return TrialFlight(pace, True, cost(used + 2, behind_s), stages, **signs)

            steps = {"record": lambda: None, "warm_up": lambda _: None, "fly": fly}
            return SimpleNamespace(
                flight_s=plan.flight_s, shortfall=shortfall, readings=[], **steps
            )

        machine = SimpleNamespace(cores=4, memory_mib=lambda: memory_mib)
        monkeypatch.setattr(profiler, "Replayer", replayer)
        monkeypatch.setattr(profiler, "Machine", lambda: machine)
        monkeypatch.setattr(profiler, "Board", lambda: SimpleNamespace(name="Pi"))
        monkeypatch.setattr(profiler, "_loss_db", lambda _, filters: 1 / filters)
        return profiler.take_profile(load_config(name), name, [], quick, lambda _: None)

    return take


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("name", ["reference", "long-range", "landing", "radiometer"])
def test_an_idle_board_with_room_gets_a_yes_and_no_warning(profiled, name, quick):
    taken = profiled(name, 30, quick=quick)
    spare_mib = taken.verdict.spare_memory_mib
    assert report.headline(taken) == (
        f"Yes, Pi keeps up with {name}, with 70% of the CPU and {spare_mib:,} MiB of memory "
        "to spare."
    )
    assert taken.verdict.keeps_up and 3000 - 512 <= spare_mib <= 2800 and not taken.warnings
    assert ("filters" in taken.budget) == (name in ("reference", "long-range"))


@pytest.mark.parametrize(
    ("name", "percent", "options", "said"),
    [
        ("long-range", 140, {}, "2.0 times lighter: lower budget.beam_fraction"),
        ("real-beam", 300, {"quick": True}, "focus stage needs 300% of a core"),
        ("reference", lambda filters: 10 * filters, {}, "Set budget.filters = 3"),
        ("long-range", 85, {"overflowed": True}, "in bursts"),
    ],
)
def test_a_no_says_what_to_change(profiled, name, percent, options, said):
    verdict = profiled(name, percent, **options).verdict
    assert verdict.keeps_up is False and verdict.text.startswith("No, Pi") and said in verdict.text


@pytest.mark.parametrize(
    ("percent", "options", "why"),
    [
        (30, {"hindrances": BUSY}, "other programs took 80%"),
        (150, {"hindrances": ("the board was throttled (heat)",)}, "throttled (heat)"),
        (80, {"quick": True}, "without --quick"),
        (120, {"quick": True}, "without --quick"),
        (30, {"late_s": 20}, "the disk"),
        (30, {"overflowed": True}, "the disk"),
        (30, {"memory_mib": (4000, 100)}, "other programs leave 100 MiB"),
        (150, {"shortfall": "its work settles only later"}, "settles"),
    ],
)
def test_a_doubtful_flight_decides_nothing(profiled, percent, options, why):
    taken = profiled("landing", percent, **options)
    assert taken.verdict.text.startswith("Cannot tell") and why in taken.verdict.text
    assert (taken.verdict.keeps_up, taken.verdict.spare_cpu_percent) == (None, None)
    assert report.facts(taken)["Highest rate"] == "not known"


def test_a_busy_board_is_not_told_to_give_up_focus(profiled):
    taken = profiled("reference", 30, late_s=20, hindrances=BUSY)
    assert taken.budget["filters"] == 13 and len(taken.rate.paces) == 1


def test_a_narrow_yes_is_warned_of(profiled):
    taken = profiled("landing", 80)
    assert taken.verdict.keeps_up and "leaves little" in taken.warnings[0]


def test_too_little_memory_is_a_no_and_far_too_little_is_not_flown(profiled, monkeypatch):
    plan = SimpleNamespace(needed_mib=300, planned_mib=400)
    monkeypatch.setattr(profiler, "memory_plan", lambda *_, **__: plan)
    verdict = profiled("landing", 30, memory_mib=(350, 320)).verdict
    assert (verdict.keeps_up, verdict.spare_memory_mib) == (False, -80)
    with pytest.raises(InputError, match="needs 300 MiB"):
        profiled("landing", 30, memory_mib=(200, 150))
