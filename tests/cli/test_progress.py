import pytest

from onboard.cli import progress
from onboard.cli.progress import Reading, progress_display


def test_no_rate_is_claimed_for_the_first_moments():
    assert str(Reading(400, None, 2.0, 0.01)) == "2.0 s of flight"
    assert str(Reading(400, None, 2.0, 1.0)) == "2.0 s of flight, 2.0x real time"


@pytest.mark.parametrize(
    ("slow_start_s", "wall_s", "times"), [(0, 0.0, 1), (0, 3.0, 0), (3600, 0.0, 0)]
)
def test_only_a_slow_start_is_explained_and_once(monkeypatch, capsys, slow_start_s, wall_s, times):
    monkeypatch.setattr(progress, "SLOW_START_S", slow_start_s)
    with progress_display() as show:
        for _ in range(3):
            show(Reading(0, None, 0.0, wall_s))
    assert capsys.readouterr().err.count("compiles") == times
