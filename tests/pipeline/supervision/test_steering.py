import pytest
from msgspec.structs import replace

from onboard.errors import InputError
from onboard.modes.registry import load_config, mode_of
from onboard.pipeline.supervision.memory import memory_plan
from onboard.pipeline.supervision.steering import Ladder

WHOLE_BEAM = {"image.azimuth_resolution_m": None, "image.autofocus": True}


def ladder(overrides=()):
    config = load_config("multirotor", WHOLE_BEAM | {"budget.memory_mib": 1024} | dict(overrides))
    mode = mode_of(config)
    return Ladder(mode, mode.cost_model(), memory_plan(mode)), config.budget


def test_savings_come_in_the_configured_order_and_add_up():
    steps, budget = ladder({"governor.order": ["swath", "autofocus"]})
    rungs = steps.rungs(budget)
    assert [rung.swath_fraction for rung in rungs] == [1, 0.7, 0.5, 0.25, 0.25]
    assert [rung.pause_autofocus for rung in rungs] == [False] * 4 + [True]
    assert {rung.beam_fraction for rung in rungs} == {1}


@pytest.mark.parametrize(("filters", "rungs"), [("auto", 1), (3, 1), (10, 1), (100, 2)])
def test_filters_are_given_up_only_where_there_is_a_surplus(filters, rungs):
    steps, budget = ladder({"governor.order": ["filters"], "budget.filters": filters})
    assert len(steps.rungs(budget)) == rungs


def test_blocks_grow_only_where_memory_allows():
    order = {"governor.order": ["block"]}
    steps, budget = ladder(order)
    assert len(steps.rungs(budget)) == 2
    least_mib = memory_plan(mode_of(load_config("multirotor", WHOLE_BEAM))).needed_mib
    steps, budget = ladder(order | {"budget.memory_mib": least_mib})
    assert steps.rungs(budget) == [budget]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"budget.filters": 0}, "budget.filters = 0"),
        ({"budget.filter": 3}, "did you mean budget.filters"),
        ({"budget.beam_fraction": float("nan")}, "budget.beam_fraction"),
        ({"budget.block_s": 100}, "MiB more"),
        ({"Budget.Memory_MiB": 2000}, "fixed for the run"),
        ({"budget. memory_mib": 2000}, "fixed for the run"),
        ({"radar.prf_hz": 100}, "fixed for the run"),
    ],
)
def test_a_change_that_cannot_run_is_refused(values, cause):
    steps, budget = ladder()
    with pytest.raises(InputError, match=cause):
        steps.changed(budget, values)


def test_auto_squint_names_its_limit_when_memory_is_short():
    auto = WHOLE_BEAM | {"radar.squint_deg": "auto"}
    assert memory_plan(mode_of(load_config("multirotor", auto))).planned_mib <= 512
    with pytest.raises(InputError, match=r"radar\.max_squint_deg = 30"):
        memory_plan(mode_of(load_config("multirotor", auto | {"radar.max_squint_deg": 30})))


@pytest.mark.parametrize("asked_m", [None, 0.1])
def test_a_config_that_cannot_fit_is_told_a_resolution_that_does(asked_m):
    def plan(resolution_m):
        config = load_config("multirotor", {"image.far_m": 480, "radar.processed_beam_deg": 50})
        image = replace(config.image, azimuth_resolution_m=resolution_m, autofocus=False)
        budget = replace(config.budget, memory_mib=272)
        return memory_plan(mode_of(replace(config, image=image, budget=budget)))

    with pytest.raises(InputError, match="would fit with") as refusal:
        plan(asked_m)
    assert plan(float(str(refusal.value).split()[-1])).planned_mib <= 272


def test_with_looks_the_governor_sheds_looks_and_keeps_the_resolution():
    steps, budget = ladder({"image.azimuth_resolution_m": 0.5})
    rungs = steps.rungs(budget)
    assert min(rung.beam_fraction for rung in rungs) == 0.5
    assert all(rung.block_s == "auto" for rung in rungs)
