"""What the end of a replay says about faulty navigation."""

import numpy as np

from tests.cli.command import PULSES, call, summary


def replay(recording, folder, time_s, north_m):
    rows = np.column_stack([time_s, 0 * time_s, north_m, 0 * time_s + 100])
    nav = folder / "track.csv"
    np.savetxt(nav, rows, delimiter=",", header="time_s,east_m,north_m,up_m", comments="")
    return call("replay", recording, "--set", f"platform.nav={nav}", "--out", folder / "run")


def test_the_totals_count_the_pulses_across_a_dropout(recording, tmp_path):
    time_s = np.delete(np.arange(-20, 60), range(35, 45)) / 20
    output = replay(recording, tmp_path, time_s, 20 * time_s)
    doubtful = summary(tmp_path / "run")["counters"]["pulses_doubtful"]
    assert f" {doubtful} across faults in the navigation" in output
    assert "on no leg" not in output


def test_milliseconds_taken_for_seconds_point_to_the_times(recording, tmp_path):
    time_s = np.arange(-20, 60) / 20
    output = replay(recording, tmp_path, 1000 * time_s, 20 * time_s)
    assert f" {PULSES} on no leg" in output
    assert "check the unit of the navigation's times" in output
