from collections import Counter

import numpy as np

from onboard.geometry.leg import Leg, Stretch
from onboard.modes.registry import load_config
from onboard.nav.sorties import Sortie
from onboard.pipeline.losses import Losses, LossJudge, lost_runs

CONFIG = load_config("multirotor", {"radar.prf_hz": 100, "radar.samples_per_pulse": 1000})


def stretch(first, count, **flags):
    leg, along_m = Leg(height_m=50, speed_m_s=8), np.arange(count) * 0.08
    return Stretch(leg=leg, first=first, along_m=along_m, step_m=0 * along_m + 0.08, **flags)


def test_gaps_and_damaged_pulses_are_both_losses():
    samples = np.array([[1], [0], [0], [1], [0]])
    counters = Counter(pulses_missing=10, pulses_damaged=3)
    assert lost_runs(105, samples, counters) == [(90, 100), (101, 103), (104, 105)]


def test_a_loss_that_breaks_a_leg_is_doubted_until_the_next_begins():
    judge = LossJudge(CONFIG, Losses(is_on_leg=True))
    [end], span_s = judge.judge([(1000, 2000)], [stretch(2000, 0, closes=True)], [])
    assert end.doubtful and span_s[0] < 10 < 20 < span_s[1]
    judge = LossJudge(CONFIG, judge.state)
    parts, span_s = judge.judge([], [stretch(2500, 10)], [])
    assert [part.doubtful for part in parts] == [True, False] and span_s[0] < 10 < 25 < span_s[1]
    assert judge.judge([], [stretch(2510, 10)], [])[1] is None


def test_a_loss_between_sorties_costs_no_ground():
    judge = LossJudge(CONFIG, Losses(is_on_leg=True))
    assert judge.judge([(1000, 2000)], [], [Sortie(0, 9), Sortie(21)]) == ([], None)
