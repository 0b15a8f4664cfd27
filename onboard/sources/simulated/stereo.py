"""Frames from a simulated radiometer that flies straight, or along the track of `platform.nav`."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.stereo import StereoConfig
from onboard.config.platform import nav_address
from onboard.config.pointing import body_axes
from onboard.errors import InputError
from onboard.nav.locator import Locator
from onboard.simulation.scans.hills import HillScanner
from onboard.sources.protocol import Batch

_NATURAL_FRAMES = 12


class StereoSimulator:
    """Through a frame, the aircraft holds its attitude and heads for the next frame's place."""

    def __init__(self, config: StereoConfig, seconds: float | None = None) -> None:
        if config.platform.nav and nav_address(config.platform.nav):
            raise InputError(
                f"the simulator flies files and logs, and platform.nav = {config.platform.nav!r} "
                "is live: name a file, or a radio in [source]"
            )
        self._rate_hz = config.feed.rate_hz
        if seconds is None:
            seconds = config.simulation.duration_s or _NATURAL_FRAMES / self._rate_hz
        if not 0 < seconds < math.inf:
            raise InputError(f"a simulated flight needs a positive length, not {seconds:g} seconds")
        self.dtype: np.dtype = np.dtype(np.float32)
        self._end = max(1, round(seconds * self._rate_hz))
        self.total: int | None = self._end
        self.full_scale: float | None = None
        self.warnings: list[str] = []
        self._locator, self._scanner, self._next = Locator(config), HillScanner(config), 0

    def seek(self, pulse: int) -> None:
        self._next = pulse

    def read(self, out: NDArray) -> Batch | None:
        if (number := self._next) >= self._end:
            return None
        poses = self._locator.poses(number, 2)
        assert poses
        (start_m, end_m), out[0] = poses.position_m, np.nan
        if np.isfinite(poses.position_m).all():
            body = body_axes(poses.attitude_rad[0], poses.velocity_m_s[0])
            out[0] = self._scanner.frame(number, start_m, (end_m - start_m) * self._rate_hz, body)
        self._next += 1
        return Batch(number, 1)

    def close(self) -> None:
        self._locator.close()
