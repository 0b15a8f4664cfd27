import numpy as np
import pytest

from onboard.modes.registry import MODES, load_config
from tools.arm.compare import Failure, Limit, require_agreement, require_difference
from tools.arm.jobs import JOBS

IMAGE = np.exp(1j * np.arange(1000)).astype(np.complex64)
HEIGHTS = np.append(np.linspace(280, 281, 1000), np.full(9000, np.nan))
ONE_STRAY = {"res*": Limit(-80, strays=0.001)}


def changed(values, count, to):
    return np.append(np.full(count, to), values[count:])


@pytest.mark.parametrize(
    ("native", "other", "limits"),
    [
        (IMAGE, IMAGE + 1e-6, {}),
        (IMAGE, IMAGE + 1e-3j, {"result": Limit(-50)}),
        (HEIGHTS, HEIGHTS + 1e-6, {}),
        (HEIGHTS, changed(HEIGHTS, 1, np.nan), ONE_STRAY),
        (np.array(["clear"]), np.array(["clear"]), {}),
        (np.empty((0, 4)), np.empty((0, 4)), {}),
    ],
)
def test_rounding_passes_and_is_no_control(native, other, limits):
    require_agreement({"result": native}, {"result": other}, limits)
    with pytest.raises(Failure, match="proves nothing"):
        require_difference({"result": native}, {"result": other}, "result", limits, "")


@pytest.mark.parametrize(
    ("native", "other", "limits"),
    [
        (IMAGE, IMAGE + 1e-3j, {"another": Limit(-50)}),
        (IMAGE, IMAGE * np.nan, {}),
        (IMAGE, IMAGE[:1], {}),
        (0 * IMAGE, IMAGE, {}),
        (HEIGHTS, HEIGHTS + 1e-3, {}),  # small only against their mean
        (HEIGHTS, changed(HEIGHTS, 1, np.nan), {}),
        (HEIGHTS, changed(HEIGHTS, 2, 0), ONE_STRAY),
        (HEIGHTS, np.nan_to_num(HEIGHTS), ONE_STRAY),
        (np.array(["clear"]), np.array(["hazard"]), {}),
    ],
)
def test_more_than_rounding_fails(native, other, limits):
    with pytest.raises(Failure, match="result differs"):
        require_agreement({"result": native}, {"result": other}, limits)
    require_difference({"result": native}, {"result": other}, "result", limits, "")


def test_a_missing_array_fails():
    with pytest.raises(Failure, match="only one side has map"):
        require_agreement({"image": IMAGE, "map": IMAGE}, {"image": IMAGE}, {})


def test_every_mode_has_a_job_and_every_job_a_control():
    assert {load_config(job.config).mode for job in JOBS.values()} == set(MODES)
    assert all(job.controls for job in JOBS.values())
