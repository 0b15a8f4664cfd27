"""Whether patches that had no say in a change of the track bear it out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.imaging.stripmap.autofocus.blur import Blur

_HELD_OUT = 3  # one band of range in so many
_BAND_CELLS = 3
_JUDGED_CELLS = 0.7
_CHANCE = 0.4  # about the most that speckle gains by luck, over the root of a patch's cells
_LARGE, _SLIGHT = 0.1, 0.02  # mean gains, likewise
_CERTAIN, _CONVINCING, _LIKELY, _REFUTED = 3.0, 2.0, 0.75, -2.0  # standard deviations


class _Gain(NamedTuple):
    mean: float
    sigmas: float


def held_out(range_cells: NDArray) -> NDArray:
    """Whole bands of range, since patches at one range overlap and would share their luck."""
    _, bands = np.unique(range_cells // _BAND_CELLS, return_inverse=True)
    return bands % _HELD_OUT == 1


def borne_out(judges: Blur, change_m: NDArray, known_m: NDArray | None) -> bool:
    """`known_m` is the correction that the patches have had already."""
    before, after = (judges.each(each, _JUDGED_CELLS) for each in (0 * change_m, change_m))
    # By contrast, so that many dull patches do not outvote a few telling ones.
    weights = np.minimum(before + after, -1e-6) ** 2

    def gain_over(blur: NDArray) -> _Gain:
        gains = (blur - after) / np.sqrt(judges.cells)
        # A gain far beyond luck is evidence, and must not count as scatter.
        scatter = np.linalg.norm(weights * np.minimum(gains, _CHANCE)) or 1.0
        return _Gain(weights @ gains / weights.sum(), weights @ gains / scatter)

    gain = gain_over(before)
    if known_m is None:
        enough = _SLIGHT if gain.sigmas > _CERTAIN else _LARGE
        return gain.sigmas > _CONVINCING and gain.mean > enough
    if gain.sigmas > _LIKELY:
        return True
    # The newest stretch may show in one patch alone. While the whole plainly helps, trust it.
    whole = gain_over(judges.each(-known_m, _JUDGED_CELLS))
    return gain.sigmas > _REFUTED and whole.sigmas > _CONVINCING and whole.mean > _LARGE
