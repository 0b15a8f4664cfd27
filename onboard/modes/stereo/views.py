"""The geometry of a view: where each pixel looked from and to, and which pixel saw a place.

The aircraft flies on and wobbles while a frame is scanned, so each pixel has a pose of its own.
Pixels are `[(row, column), ...]`, and vectors `[..., (east, north, up)]`.
"""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.geometry.geodesy import Origin
from onboard.geometry.pointing import body_axes_along
from onboard.modes.stereo.config import StereoConfig
from onboard.modes.stereo.kernels import cast_rays, find_pixels

_LEAST_DIP = math.sin(math.radians(2))  # a flatter ray meets the ground too far away


class View(msgspec.Struct, frozen=True, kw_only=True):
    """The header of a deconvolved frame, `samples[row, column]`, with its poses start to end."""

    number: int
    track_m: np.ndarray  # [moment, (east, north, up)]
    body: np.ndarray  # [moment, (forward, right, down), (east, north, up)]
    has_attitude: bool = True  # else the nose is on the course
    origin: Origin | None = None

    @property
    def position_m(self) -> NDArray:
        """Where the frame began."""
        return self.track_m[0]

    @property
    def poses(self) -> NDArray:
        """`[moment, (position, forward, right, down), (east, north, up)]`."""
        return np.concatenate([self.track_m[:, None], self.body], axis=1)

    def turned(self, steady_rad: NDArray) -> "View":
        """The view from an airframe that is turned further by this (pitch, yaw)."""
        rotation = body_axes_along(np.array([[0, *steady_rad]]))[0]
        return msgspec.structs.replace(self, body=(rotation[:, [1, 0, 2]] * [1, 1, -1]) @ self.body)

    def headed(self, heading_rad: float) -> "View":
        """The view with its nose held on one heading throughout."""
        forward = self.body[:, 0]
        rotation = np.exp(1j * (np.arctan2(forward[:, :1], forward[:, 1:2]) - heading_rad))
        plan = (self.body[..., 0] + 1j * self.body[..., 1]) * rotation
        return msgspec.structs.replace(
            self, body=np.dstack([plan.real, plan.imag, self.body[..., 2]])
        )


def rays_of(config: StereoConfig, view: View, pixels: NDArray) -> tuple[NDArray, NDArray]:
    """The start and the unit vector of each pixel's ray."""
    start_m, rays = cast_rays(
        view.poses, *_scanning(config, view), pixels.reshape(2, -1).astype(float, order="C")
    )
    return start_m.reshape(*pixels.shape[1:], 3), rays.reshape(*pixels.shape[1:], 3)


def level_range_m(start_m: NDArray, rays: NDArray) -> NDArray:
    """The range along each ray to up = 0, or NaN if it hardly dips."""
    return start_m[..., 2] / np.where(-rays[..., 2] > _LEAST_DIP, -rays[..., 2], np.nan)


def pixel_of(config: StereoConfig, view: View, place_m: NDArray, guess: NDArray) -> NDArray:
    """The pixel that saw each place, found from a guess by the secant method.

    The row gives the time, and the pose at that time gives the row. The result is NaN where the
    two do not settle, as when the aircraft rolls as fast as the rows advance.
    """
    pixels = np.array(guess, float, order="C")
    places_m = np.ascontiguousarray(place_m).reshape(-1, 3)
    find_pixels(view.poses, *_scanning(config, view), places_m, pixels.reshape(2, -1))
    return pixels


def _scanning(config: StereoConfig, view: View) -> tuple[NDArray, NDArray]:
    """The scan's `clock` and `raster`, as the kernels take them."""
    scan, middle, last = config.scan, config.stereo, len(view.track_m) - 1
    clock = last * config.scanned_share(np.array([0, 1, 0]), np.array([0, 0, 1]))
    clock[1:] -= clock[0]
    angles_rad = np.radians([middle.depression_deg, middle.azimuth_deg, scan.step_deg])
    raster = np.array([*angles_rad, (scan.rows - 1) / 2, (scan.columns - 1) / 2])
    return clock, raster
