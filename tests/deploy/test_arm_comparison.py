import sys

import numpy as np
import pytest

from tests.deploy.scratch import CHECKOUT, call

IMAGE = np.ones((4, 4), np.complex64)


@pytest.mark.parametrize(
    ("native", "other", "status"),
    [
        (IMAGE, IMAGE + 1e-6, 0),
        (IMAGE, IMAGE + 1e-3j, 1),
        (IMAGE, IMAGE * np.nan, 1),
        (IMAGE, IMAGE[:1], 1),
        (0 * IMAGE, 0 * IMAGE, 1),
    ],
)
def test_only_rounding_passes(native, other, status, tmp_path):
    paths = tmp_path / "native.npz", tmp_path / "other.npz"
    for path, image in zip(paths, (native, other), strict=True):
        np.savez(path, image=image)
    assert "differ" in call(
        sys.executable, CHECKOUT / "tools/arm/compare.py", *paths, status=status
    )
