"""The governor against a model of the pipeline, in simulated time."""

from itertools import pairwise

import pytest

from onboard.pipeline.supervision.governor import Governor, Reading

TICK_S, BLOCK_S = 0.25, 1.5
RING_S, LINES_S = 3.0, 3.0  # of flight, that the first ring and the second can take up
COSTS = [0.6, 0.4, 0.3, 0.22, 0.15, 0.1]


def fly(share, seconds, costs=COSTS, steady=lambda _: True, hot=False, governed=True):
    """`share(time)` is the CPU on offer. Returns the seconds lost, and the level at each tick."""
    governor = Governor(len(costs) - 1 if governed else 0)
    backlog_s, lost_s, work_s, began_s, levels = 0.0, 0.0, None, 0.0, []
    for tick in range(int(seconds / TICK_S)):
        now_s = tick * TICK_S
        for moment_s in (now_s + TICK_S * part / 10 for part in range(10)):
            backlog_s += TICK_S / 10
            if work_s is None and backlog_s >= BLOCK_S:
                work_s, began_s = costs[governor.level] * BLOCK_S, moment_s
            if work_s is not None and (work_s := work_s - share(now_s) * TICK_S / 10) <= 0:
                work_s, backlog_s = None, backlog_s - BLOCK_S
                governor.note_block(moment_s, moment_s - began_s, BLOCK_S)
        over_s = max(backlog_s - LINES_S - RING_S, 0)
        lost_s, backlog_s = lost_s + over_s, backlog_s - over_s
        waited_s = max(backlog_s - LINES_S, 0)
        reading = Reading(now_s, waited_s / RING_S, waited_s, steady(now_s), hot)
        levels.append(governor.decide(reading))
    return lost_s, levels


def squeeze(to, start_s=20, stop_s=100):
    return lambda now_s: to if start_s <= now_s < stop_s else 1.0


def climbs(levels):
    return sum(after < before for before, after in pairwise(levels))


@pytest.mark.parametrize("share", [0.55, 0.45, 0.35, 0.31])
def test_no_pulse_is_lost_where_fixed_settings_lose_some_and_quality_returns(share):
    assert fly(squeeze(share), 160, governed=False)[0] > 0
    lost_s, levels = fly(squeeze(share), 160)
    assert lost_s == 0 and max(levels) > 0 and levels[-1] == 0


def test_a_mild_shortage_costs_only_the_first_saving():
    assert max(fly(squeeze(0.52), 60)[1]) == 1


@pytest.mark.parametrize("costs", [COSTS, [0.6, 0.12, 0.1]])
@pytest.mark.parametrize("share", [0.58, 0.5, 0.41])
def test_a_lasting_shortage_is_probed_ever_more_seldom(share, costs):
    lost_s, levels = fly(squeeze(share, stop_s=9999), 1800, costs)
    assert lost_s == 0 and climbs(levels) <= 6
    assert climbs(levels[len(levels) // 2 :]) <= 1


def test_quality_returns_to_a_board_that_has_little_to_spare():
    lost_s, levels = fly(squeeze(0.6), 300, costs=[0.9, 0.75, 0.5, 0.3])
    assert lost_s == 0 and max(levels) > 0 and levels[-1] == 0


@pytest.mark.parametrize("start_s", [20, 20.5, 21])
def test_a_hiccup_changes_nothing(start_s):
    assert not any(fly(squeeze(0, start_s, start_s + 2), 60)[1])


def test_a_restart_changes_nothing():
    stalled = squeeze(0, 20, 26)
    assert any(fly(stalled, 60)[1])
    assert not any(fly(stalled, 60, steady=stalled)[1])


def test_heat_asks_for_a_margin_and_no_more():
    tight = [0.92, 0.7, 0.5]
    assert not any(fly(lambda _: 1, 100, tight)[1])
    levels = fly(lambda _: 1, 100, tight, hot=True)[1]
    assert (max(levels), climbs(levels)) == (1, 0)
    assert not any(fly(lambda _: 1, 100, hot=True)[1])
