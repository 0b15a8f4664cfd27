"""The drift of a receiver's gain, as a random walk in time that is fitted along with the scene.

The likeliest walk through any misfit is one tridiagonal solve. Taking it out of the misfit is the
same as weighing that by the inverse covariance of noise and drift together, so the scene's
equations need no further unknowns.

Gain multiplies the receiver's own noise as well as the scene, and that is the greater part, so
drift is taken as an offset. Fitted as a factor, it would explain the scene's contrast away.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from onboard.config.scan import PassiveScan
from onboard.dsp.least_squares import roughness
from onboard.modes.radiometer.model import in_turn, joined, parted

# The walk forgets in this share of a line. Slower drift cannot be told from bands across the
# scene, and is left in it, since a horizon must never be taken for drift.
_MEMORY_LINES = 0.3
_CROSSED_MEMORY = 0.25  # of a frame
_LEAST_STEP = 1e-3


class Drift:
    """The drift in one frame.

    `step` is the walk's RMS change in a dwell, and `stripe` the RMS of offsets that each line has
    of its own, as after a calibration at every turn. Both are in units of the noise.
    """

    def __init__(self, scan: PassiveScan, frame_k: NDArray, step: float, stripe: float) -> None:
        self._scan, self._is_striped = scan, stripe > 0
        self._stiffness = max(step, _LEAST_STEP) ** -2
        # A second antenna crosses the first one's lines, and so shows the slow drift too.
        memory = _MEMORY_LINES if scan.antennas == 1 else _CROSSED_MEMORY * scan.scanned_rows
        self._leak = 1 / ((memory * scan.columns * step) ** 2 + scan.columns * stripe**2)
        self._measured = np.isfinite(in_turn(scan, frame_k)).ravel()
        links = np.full(frame_k.size, self._stiffness)  # from each sample to the one before
        links[:: scan.columns if stripe else scan.positions] = 0  # each antenna has its receiver
        diagonal = self._measured + links + np.roll(links, -1) + self._leak
        self._factor = linalg.cholesky_banded([-links, diagonal])
        # The mean gain cannot be told from the scene, so the walk's mean is held at zero.
        level = linalg.cho_solve_banded((self._factor, False), np.ones(frame_k.size))
        self._level = level / level.sum()

    def within(self, misfit_k: NDArray) -> NDArray:
        """The part of a frame's misfit that is drift."""
        series_k = np.where(self._measured, in_turn(self._scan, misfit_k).ravel(), 0)
        walk_k = linalg.cho_solve_banded((self._factor, False), series_k, check_finite=False)
        walk_k -= walk_k.sum() * self._level
        return in_turn(self._scan, walk_k.reshape(misfit_k.shape))

    def weigh(self, samples: list[NDArray]) -> list[NDArray]:
        """The samples of a frame's observations, less what drift could explain."""
        frame_k = joined(self._scan, samples)
        return parted(self._scan, frame_k - self.within(frame_k))

    @property
    def greatest_power(self) -> float:
        """The slowest drift's power over that of the noise, in a frame with its rows filled."""
        return self._scan.row_step / self._leak

    def weights(self, down_rad: NDArray, across_rad: NDArray) -> NDArray:
        """About how much `weigh` leaves of each of the scene's waves."""
        # Lines pass this much slower than places.
        slow = 0 if self._is_striped else self._scan.row_step / self._scan.columns
        rates = [(slow * down_rad, across_rad), (down_rad, slow * across_rad)]
        costs = np.array([self._stiffness * roughness(*rate) + self._leak for rate in rates])
        weights = (costs / (1 + costs))[: self._scan.antennas].mean(axis=0)
        weights[0, 0] = 1
        return weights
