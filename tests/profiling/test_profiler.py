import tomllib

import pytest
from msgspec.structs import replace

from onboard.modes.registry import config_from_tables, load_config, mode_of
from onboard.pipeline.supervision.memory import memory_plan
from onboard.profiling.flights import TrialFlight
from onboard.profiling.plan import plan_for, uncounted
from onboard.profiling.profiler import Judge, budget_for, choose, search
from tests.cli.command import CONFIG
from tests.profiling.examples import cost, setting

FLIGHT_S, PRF_HZ = 6, 100


@pytest.mark.parametrize(
    ("sweep", "filters"),
    [
        ([(2, 3.0, 10), (8, 0.12, 20), (16, 0.05, 30)], 8),
        ([(2, 3.0, 10), (8, 0.12, 60)], 2),
        ([(2, 3.0, 10), (8, 0.12, 20, False)], 2),
        ([(2, 3.0, 70), (8, 0.12, 90)], 2),
    ],
)
def test_the_choice_is_the_cheapest_sharp_setting_with_room(sweep, filters):
    assert choose([setting(*each) for each in sweep], cores=4, tolerance_db=0.1).filters == filters


def test_a_flattering_measure_does_not_undercut_the_predicted_need():
    sweep = [setting(1, 0.31, 10), setting(4, 0.34, 10), setting(8, 0.3, 10)]
    assert [choose(sweep, 4, 0.1, needed).filters for needed in (1, 4, 20)] == [1, 4, 8]


def test_the_budget_keeps_other_choices_and_leaves_the_rings_whole():
    config = load_config("reference", {"budget.block_s": 0.5, "budget.memory_mib": 4096})
    budget = budget_for(config, setting(6, 0.1, 10))
    assert (budget["filters"], budget["block_s"]) == (6, 0.5)
    advised = load_config("reference", {"budget": budget})
    ample = load_config("reference", {"budget": budget | {"memory_mib": 1 << 20}})
    assert memory_plan(mode_of(advised)).ring_bytes == memory_plan(mode_of(ample)).ring_bytes
    assert budget["memory_mib"] < 4096


def test_the_config_s_memory_is_passed_only_out_of_need():
    config, measured = load_config("reference", {"budget.memory_mib": 330}), setting(6, 0.1, 10)
    assert budget_for(config, measured)["memory_mib"] == config.budget.memory_mib
    hungry = replace(measured, total=replace(measured.total, memory_mib=600))
    assert budget_for(config, hungry)["memory_mib"] == 608


def test_a_live_config_is_flown_without_its_radio_autopilot_or_recording():
    tables = tomllib.loads(CONFIG) | {"platform": {"nav": "serial:/dev/absent"}}
    live = config_from_tables(tables, {"source.kind": "udp", "record.enabled": True})
    flown = plan_for(live, [], quick=False).config
    assert (flown.source.kind, flown.platform.nav) == ("simulator", None)
    assert flown.follows_nav and not (flown.record.enabled or flown.governor.enabled)
    assert (flown.radar, flown.image) == (live.radar, live.image)
    assert {"recording", "a geographic map's finer pixels"} <= set(uncounted(live))


def test_the_sweep_includes_the_configured_count():
    counts = plan_for(load_config("reference", {"budget.filters": 1}), [], quick=False).filters
    assert counts[0] == 1 and len(counts) == 5


def searched(most_pace, cpu_percent, intact=lambda pace: True):
    """On a board that manages `most_pace` times real time, whatever its CPU suggests."""

    def fly(pace):
        late_s = 0.02 + max(0, FLIGHT_S / most_pace - FLIGHT_S / pace)
        return TrialFlight(
            pace, intact(pace), cost(cpu_percent, late_s), {"focus": cost(cpu_percent)}
        )

    return search(Judge(fly(1), FLIGHT_S, span_s=0.5, prf_hz=PRF_HZ, cores=4), fly, flights=6)


@pytest.mark.parametrize("most_pace", [0.5, 2, 5])
def test_the_search_ends_near_what_the_board_can_do(most_pace):
    rate = searched(most_pace, cpu_percent=5)
    assert rate.highest_hz == pytest.approx(most_pace * PRF_HZ, rel=0.2)
    assert rate.paces[0].held == (most_pace > 1)


def test_no_rate_is_claimed_that_the_cpu_cannot_give():
    assert searched(1000, cpu_percent=25).highest_hz <= 4 * PRF_HZ
    assert searched(1000, cpu_percent=200).highest_hz <= 0.5 * PRF_HZ


def test_no_flight_is_too_short_to_judge():
    assert searched(1000, cpu_percent=0.1).highest_hz == 24 * PRF_HZ


def test_a_pace_that_costs_quality_does_not_hold():
    assert 250 < searched(1000, 5, intact=lambda pace: pace < 3).highest_hz < 300


def test_a_hopeless_board_has_no_rate():
    assert searched(0.1, cpu_percent=5).highest_hz is None
