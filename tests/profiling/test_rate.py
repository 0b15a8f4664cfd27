import pytest

from onboard.profiling.flights import Flight
from onboard.profiling.rate import Judge, search
from tests.profiling.examples import cost

FLIGHT_S, PRF_HZ = 6, 100


def searched(most_pace, cpu_percent, intact=lambda pace: True):
    """On a board that manages `most_pace` times real time, whatever its CPU suggests."""

    def fly(pace):
        late_s = 0.02 + max(0, FLIGHT_S / most_pace - FLIGHT_S / pace)
        return Flight(pace, intact(pace), cost(cpu_percent, late_s), {"focus": cost(cpu_percent)})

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
