"""Finds patches of one view in another, in both directions, whatever the error of the attitude.

As in Klochko's paper, the nav carries the earlier view onto the later one, and correlation then
corrects each match. Lucas and Kanade's iteration gives the fraction of a pixel, and its error.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from onboard.modes.stereo.config import StereoConfig
from onboard.modes.stereo.kernels import best_shifts, local_variance, refine_shifts
from onboard.modes.stereo.plan import window_cells
from onboard.modes.stereo.views import View, level_range_m, pixel_of, rays_of
from onboard.stream.step import Item

# Disparity relative to that of level ground, which is the range to that over the true range.
DISPARITIES = 0.7, 2.5
MOST_MISMATCH = 0.25  # of a window's variance, which is a correlation of 0.87

_LEAST_TEXTURE = 1.5  # times the noise
_OWN_TEXTURE = 0.1  # of a window's variance, the least that its middle must have
_SOUGHT_BEAMS = 2.5  # of error in the attitude
_MOST_SHIFT = 32  # of a patch, in its own samples
_MOST_PATCHES = 20  # down a frame, and across it
_INDEPENDENT_SAMPLES = 4  # in a patch, which shares half of them with its neighbours
_LEAST_ERROR_BEAMS = 0.03
_LEAST_MATCHES = 6
_LEAST_SHARE = 0.3  # of the patches that should match
_RICH_TEXTURE = 3.5  # times the noise: such a patch should match


@dataclass(frozen=True)
class Matches:
    """Pairs of rays to the same ground. Vectors are `[match, (east, north, up)]`."""

    found: NDArray  # [row, column] of the `patch_grid`: whether that patch has a match
    expected: int  # patches with rich texture, whose ground both views cover
    pixels: NDArray  # [(row, column), match] in the later view
    start_m: NDArray
    rays: NDArray
    earlier_start_m: NDArray
    earlier_rays: NDArray
    errors_rad: NDArray  # [match, 2, 3]: two independent errors of the ray, one deviation each

    @property
    def suffice(self) -> bool:
        return len(self.rays) >= max(_LEAST_MATCHES, _LEAST_SHARE * self.expected)

    @property
    def miss_rad(self) -> float:
        """The usual angle by which the two rays fail to meet, or infinity if they are too few."""
        if not self.suffice:
            return math.inf
        normal = np.cross(self.start_m - self.earlier_start_m, self.earlier_rays)
        return float(np.mean(abs(np.vecdot(self.rays, normal)) / np.linalg.norm(normal, axis=1)))

    @property
    def should_suffice(self) -> bool:
        """Whether the views had enough texture to match. Over water they have not."""
        return self.expected >= max(3 * _LEAST_MATCHES, self.found.size / 4)


def _stride(config: StereoConfig) -> int:
    """The pixels from one of a patch's samples to the next, since a wide beam needs few."""
    return max(window_cells(config) // 9, 1)


def patch_grid(config: StereoConfig) -> tuple[NDArray, NDArray]:
    """The rows and the columns of the patches' middles."""
    window, stride, axes = window_cells(config), _stride(config), []
    for size in config.scan.rows, config.scan.columns:
        half = window // 2 // stride
        last = (size - 1) // stride - half
        count = min(round(2 * (last - half) * stride / window) + 1, _MOST_PATCHES)
        axes.append(stride * np.rint(np.linspace(half, last, count)).astype(int))
    return axes[0], axes[1]


def matched_patches(config: StereoConfig, now: Item[View], before: Item[View]) -> Matches:
    """Seek each patch of `now` in `before`."""
    scan, window, stride = config.scan, window_cells(config), _stride(config)
    pixels = np.indices(now.samples.shape)[:, ::stride, ::stride]

    def on_plane(pixels: NDArray, disparity: float = 1.0) -> NDArray:
        start_m, rays = rays_of(config, now.header, pixels)
        place_m = start_m + rays * (level_range_m(start_m, rays) / disparity)[..., None]
        return pixel_of(config, before.header, place_m, pixels)

    seen = on_plane(pixels)
    carried_k = ndimage.map_coordinates(
        before.samples, np.nan_to_num(seen, nan=-1), order=1, cval=np.nan
    )
    grid = np.array(np.meshgrid(*patch_grid(config), indexing="ij"))
    texture = local_variance(now.samples, window)
    tried = is_textured(config, now.samples, texture)[*grid]
    # Where level ground is out of the earlier view, any match is likely to be false.
    tried &= np.isfinite(local_variance(carried_k, window // stride | 1))[*grid // stride]
    rich = texture[*grid] > (_RICH_TEXTURE * scan.noise_k) ** 2
    middles = grid[:, tried]

    level = seen[:, *middles // stride]
    moves = np.hstack([on_plane(middles, disparity) - level for disparity in DISPARITIES])
    moves, margin = np.nan_to_num(moves), _SOUGHT_BEAMS * scan.beam_cells
    bounds = moves.min(axis=1, initial=0) - margin, moves.max(axis=1, initial=0) + margin
    low, high = np.clip(np.rint(np.array(bounds) / stride), -_MOST_SHIFT, _MOST_SHIFT).astype(int)
    shift, errors, is_good = _shifts(
        now.samples[::stride, ::stride],
        carried_k,
        middles // stride,
        window // 2 // stride,
        low,
        high,
    )

    earlier = on_plane(middles + stride * shift)
    is_good &= np.isfinite(earlier).all(axis=0)
    found = tried.copy()
    found[tried] = is_good
    middles = middles[:, is_good]
    start_m, rays = rays_of(config, now.header, middles)
    steps = [rays_of(config, now.header, middles + one[:, None])[1] - rays for one in np.eye(2)]
    least = (_LEAST_ERROR_BEAMS * scan.beam_cells) ** 2 * np.eye(2)
    spread = np.linalg.cholesky(stride**2 * errors[is_good] + least)
    return Matches(
        found,
        int((tried & rich).sum()),
        middles,
        start_m,
        rays,
        *rays_of(config, before.header, earlier[:, is_good]),
        spread.mT @ np.stack(steps, axis=1),
    )


def _shifts(
    one: NDArray, other: NDArray, middles: NDArray, half: int, low: NDArray, high: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Each patch's shift in `other`, its covariance `[patch, 2, 2]`, and whether it matches."""
    mean_k = np.nansum(one) / max(np.isfinite(one).sum(), 1)
    one, other, middles = one - mean_k, other - mean_k, np.ascontiguousarray(middles)
    whole = best_shifts(one, other, middles, half, low, high)
    shifts = whole.copy()
    moments = refine_shifts(np.array([one, *np.gradient(one)]), other, middles, half, shifts)
    mismatch = moments[:, 3, 3]
    is_good = (mismatch < MOST_MISMATCH * moments[:, 0, 0]) & (abs(shifts - whole) < 1.5).all(0)
    slopes = np.where(is_good[:, None, None], moments[:, 1:3, 1:3], np.eye(2))
    return shifts, np.linalg.inv(slopes) * mismatch[:, None, None] / _INDEPENDENT_SAMPLES, is_good


def is_textured(config: StereoConfig, temperature_k: NDArray, texture: NDArray) -> NDArray:
    """Whether each pixel has texture close by. Else a shore would lend its range to the water."""
    spread = local_variance(temperature_k, window_cells(config) // 2 | 1)
    return spread > np.maximum((_LEAST_TEXTURE * config.scan.noise_k) ** 2, _OWN_TEXTURE * texture)
