import numpy as np
import pytest

from onboard.modes.monopulse.clutter import lifts
from onboard.modes.monopulse.dwell import Detections
from onboard.modes.monopulse.simulator import ground_height_m
from onboard.stream.points import ERROR, UP
from tests.modes.monopulse.test_points import small
from tools.bench.flawed_monopulse import Flaws, Sortie

FLIGHT = {"simulation.duration_s": 0.48, "monopulse.positions_deg": [[20, 10.5]]}
MASTS_M = np.array([[160, 470, 16], [172, 480, 16], [184, 470, 16], [170, 495, 16]])


def obstacles(sortie, outcome, run):
    sheets = sortie.merged(outcome, run)
    return [it for name in sheets.names() for it in sheets.obstacles(name)]


@pytest.mark.parametrize("ground", [0, 0.5, 1.5])
def test_a_cell_loses_the_ground_that_it_holds_and_not_that_of_its_neighbours(ground):
    """All 40 cells but the first hold ground alone, of power 1 and at a lead of 0.3."""
    grounds, masts = np.r_[ground, np.ones(39)], np.r_[2, np.zeros(39)]
    product = grounds * np.exp(0.3j) + masts * np.exp(1.8j)
    found = Detections(
        pose=None,
        range_m=np.full(40, 500.0),
        closing_m_s=np.full(40, 27.0),
        samples=None,
        products=product[:, None],
        powers=np.tile(grounds + masts + 9 * 0.001, (2, 1)).T,
        floor=None,
        noise=np.full(2, 0.001),
    )
    lift = lifts(small(), found, np.arange(40), 8 * np.angle(product), np.full(40, 8.0))
    assert lift.cells.tolist() == [0]
    assert np.angle(product[0]) + lift.lead_rad[0] == pytest.approx(1.8)
    assert (lift.error_rad[0] > 0.1) == (ground > 0)


def test_faint_masts_in_fields_are_listed_as_high_as_stated(monkeypatch, tmp_path):
    """With the ground's echo left in, the mast at the beam's right edge is not listed."""
    monkeypatch.setattr("onboard.modes.monopulse.simulator._SHAFT_AMPLITUDE", 0.12)
    scene = {"simulation.masts": MASTS_M.tolist(), "simulation.seed": 2}
    sortie = Sortie(small(FLIGHT | scene), heads=False)
    found = obstacles(sortie, sortie.flown(Flaws()), tmp_path / "run")
    assert len(found) == len(MASTS_M)
    for east_m, north_m, height_m in MASTS_M:
        (top,) = (it for it in found if np.hypot(it.east_m - east_m, it.north_m - north_m) < 3)
        assert abs(top.height_m - height_m) < 2 * top.height_error_m < 5


@pytest.mark.parametrize("slope", [0, 0.25])
def test_bare_ground_is_not_lifted(slope, tmp_path):
    def ground_m(east_m, north_m):
        return ground_height_m(east_m, north_m) + np.minimum(slope * (east_m - 170), 4)

    sortie = Sortie(small(FLIGHT), ground_m)
    outcome = sortie.flown(Flaws())
    points = outcome.points
    misses = (points[:, UP] - ground_m(*points.T[:2])) / points[:, ERROR]
    assert len(points) > 1000 and abs(misses.mean()) < 0.3 and misses.max() < 5
    assert not obstacles(sortie, outcome, tmp_path / "run")
