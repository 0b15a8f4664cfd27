"""Frames from a simulated radiometer that flies straight, or along the track of `platform.nav`."""

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.stereo import StereoConfig
from onboard.config.tables.platform import nav_address
from onboard.coordinates.pointing import body_axes
from onboard.errors import InputError
from onboard.nav.locator import Locator
from onboard.simulation.scans.hills import HillScanner
from onboard.sources.protocol import Batch
from onboard.sources.simulated.computed import Computed

_NATURAL_FRAMES = 12


class StereoSimulator(Computed):
    """Through a frame, the aircraft holds its attitude and heads for the next frame's place."""

    def __init__(self, config: StereoConfig, seconds: float | None = None) -> None:
        if config.platform.nav and nav_address(config.platform.nav):
            raise InputError(
                f"the simulator flies files and logs, and platform.nav = {config.platform.nav!r} "
                "is live: name a file, or a radio in [source]"
            )
        self._feed = feed = config.feed
        if seconds is None:
            seconds = config.simulation.duration_s or _NATURAL_FRAMES / feed.rate_hz
        super().__init__(feed, seconds)
        self._locator, self._scanner = Locator(config), HillScanner(config)

    def read(self, out: NDArray) -> Batch | None:
        return super().read(out[:1])  # a frame is slow to make, and a stop must not wait for many

    def close(self) -> None:
        self._locator.close()

    def _starting_at(self, number: int) -> NDArray:
        poses = self._locator.poses(number, 2)
        assert poses
        if not np.isfinite(poses.position_m).all():
            return np.full((1, *self._feed.shape), np.nan)
        start_m, end_m = poses.position_m
        velocity_m_s = (end_m - start_m) * self._feed.rate_hz
        body = body_axes(poses.attitude_rad[0], poses.velocity_m_s[0])
        return self._scanner.frame(number, start_m, velocity_m_s, body)[None]
