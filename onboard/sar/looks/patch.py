"""Focuses one patch of ground from one aperture, with a matched filter built for its centre.

This is the polar format algorithm (Carrara, Goodman and Majewski, "Spotlight Synthetic Aperture
Radar"), on the measured track and the true heights. Seen from line n, a place lies farther than the
patch's centre by

    y + x t(n) + residual(n, y)

where t is the tangent of the angle from the middle of the aperture, and (x, y) are the place's
cross-range and range in the patch's image.

1. Each line is shifted and rephased to the centre, and presummed onto even steps of t.
2. Each range bin gets the residual phase, which holds the curvature of the track and the ground.
3. An FFT over t gives x, at a scale that depends on frequency. The keystone transform evens that
   out, and so corrects the range migration of every place at once.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from onboard.dsp import fft, lanes
from onboard.dsp.row_fft import RowTransform
from onboard.dsp.sizes import LANES, fft_length
from onboard.dsp.spectra import interpolators, taper
from onboard.geometry.ground import Surface
from onboard.sar import presum
from onboard.sar.looks import kernels
from onboard.sar.looks.aperture import PROBES, Aperture
from onboard.sar.looks.layout import LookLayout
from onboard.stream.headers import PLACE

_GUARD_CELLS = (
    6  # beyond the places asked for, so that the main lobes of their neighbours are whole
)
_SLOT_OVERSAMPLING = 1.28  # of the steps of t: what the presum's kernel needs
_CROSS_OVERSAMPLING = 1.8  # of the image in x, for cubic B-splines to err by under -40 dB
_RAY = np.cos(np.pi * (np.arange(4) + 0.5) / 4)  # where in range the residual is found exactly
_POWERS = np.arange(len(_RAY))[::-1]
_JUDGED_PLACES = 48
_LEAST_CELLS = 20  # from the middle of a patch to its edge


@lru_cache(maxsize=8)
def _range_taps(band: float) -> NDArray[np.float32]:
    return interpolators(band, LANES, kernels.FRACTIONS)


@lru_cache(maxsize=8)
def _range_lanes(band: float) -> NDArray[np.complex64]:
    return lanes.paired(_range_taps(band))


def _range_transform(length: int, inverse: bool) -> RowTransform:
    picks = np.arange(length)
    return RowTransform(length, -picks if inverse else picks, np.full(length, length**-0.5))


class Workspace:
    """Buffers that grow to the largest patch, so that the steady state allocates little."""

    def __init__(self) -> None:
        self._buffers = [fft.aligned_zeros(1, 0)[0] for _ in range(3)]
        self.transform = lru_cache(maxsize=32)(_range_transform)

    def block(self, which: int, rows: int, columns: int) -> NDArray[np.complex64]:
        if len(self._buffers[which]) < rows * columns + LANES:
            self._buffers[which] = fft.aligned_zeros(1, rows * columns * 5 // 4 + LANES)[0]
        return self._buffers[which][: rows * columns].reshape(rows, columns)

    def flat(self, which: int) -> NDArray[np.complex64]:
        """The whole buffer, which is at least a vector longer than its last block."""
        return self._buffers[which]


class Workers:
    """Focuses patches side by side, on the cores that the other stages leave spare."""

    def __init__(self, threads: int) -> None:
        self._spaces = [Workspace() for _ in range(threads)]
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def run(self, jobs: Sequence[Callable[[Workspace], None]]) -> None:
        def work(index: int) -> None:
            for job in jobs[index :: len(self._spaces)]:
                job(self._spaces[index])

        indices = range(1, min(len(jobs), len(self._spaces)))
        others = self._pool.map(work, indices) if self._pool else ()
        work(0)
        list(others)


class Patch:
    """The geometry of some ground under one aperture. `places_m` is `[..., (east, north, up)]`."""

    def __init__(
        self, layout: LookLayout, aperture: Aperture, surface: Surface, places_m: NDArray
    ) -> None:
        self._layout, self._aperture = layout, aperture
        flat_m = np.ascontiguousarray(places_m.reshape(-1, 3))
        self._judged_m = flat_m[np.linspace(0, len(flat_m) - 1, _JUDGED_PLACES).astype(np.intp)]
        self._centre_m = self._judged_m.mean(axis=0)
        self._probes_m = np.ascontiguousarray(aperture.probes[:, PLACE])
        self._cross, self._ray = self._axes()

        self._terms = np.empty((4, len(aperture.track)))
        kernels.line_terms(aperture.track, self._centre_m, self._cross, self._ray, self._terms)
        tangent = self._terms[2]
        self.span = float(tangent.max() - tangent.min())  # the angle that the aperture subtends
        self._middle_t = float(tangent.max()) - self.span / 2
        tangent -= self._middle_t

        lines = aperture.probe_lines
        self._probe_m = self._terms[0, lines]
        self._regressors = np.array([tangent[lines] * self._terms[3, lines], np.ones(PROBES)])
        self._fit = np.linalg.solve(self._regressors @ self._regressors.T, self._regressors)
        self.coordinates_m = self._coordinates_m(flat_m).reshape(*places_m.shape[:-1], 2)
        x_m, y_m = self.coordinates_m[..., 0], self.coordinates_m[..., 1]
        self._reach_m = float(abs(x_m).max()) + _GUARD_CELLS / (layout.k_carrier * self.span)
        guard_m = self._reach_m * self.span / 2 + _GUARD_CELLS / layout.k_width
        self._near_m, self._far_m = float(y_m.min()) - guard_m, float(y_m.max()) + guard_m

        along_ray_m = (self._near_m + self._far_m + _RAY * (self._far_m - self._near_m)) / 2
        self._ray_m = self._centre_m + np.outer(along_ray_m, self._ray)
        self._ray_m[:, 2] = surface.up_m(self._ray_m[:, 0], self._ray_m[:, 1])
        self._ray_coordinates_m = self._coordinates_m(self._ray_m)

    @property
    def samples(self) -> float:
        """About how many its image has."""
        layout = self._layout
        rows = 2 * self._reach_m * layout.k_highest * self.span * _CROSS_OVERSAMPLING
        return rows * (self._far_m - self._near_m) / layout.grid.step_m

    def is_blurred(self, loss_db: float) -> bool:
        """Whether smaller patches are needed, to keep the loss of focus at about `loss_db`.

        The loss grows as the fourth power of the distance from the centre, so most places lose a
        small part of what the worst do. Guards would outweigh a patch of only a few cells.
        """
        if self._reach_m * self._layout.k_carrier * self.span < _LEAST_CELLS:
            return False
        offset_m = self._judged_m[:, None] - self._probes_m
        extra_m = np.sqrt(np.vecdot(offset_m, offset_m)) - self._probe_m
        coordinates_m = extra_m @ self._fit.T
        residual_m = self._residual_m(self._probes_m, self._probe_m, self._regressors[0])
        basis = self._on_ray(coordinates_m[:, 1:]) ** _POWERS @ self._ray_fit
        extra_m -= coordinates_m @ self._regressors + basis @ residual_m
        variance_rad2 = (2 * np.pi * self._layout.k_carrier) ** 2 * extra_m.var(axis=1).max()
        return bool(4.34 * variance_rad2 > 3 * loss_db)

    def focus(self, space: Workspace) -> "PatchImage":
        """The image is valid until `space` is used again. A point's peak is its amplitude."""
        layout, step_m = self._layout, self._layout.grid.step_m
        bins = fft_length((self._far_m - self._near_m) / step_m + LANES)
        first_m = (self._near_m + self._far_m - bins * step_m) / 2
        slot_t = 1 / (2 * _SLOT_OVERSAMPLING * layout.k_highest * self._reach_m)
        half = int(self.span / 2 / slot_t) + presum.WIDTH // 2 + 1
        widest = _CROSS_OVERSAMPLING * self.span / slot_t * layout.k_highest / layout.k_carrier
        length = fft_length(max(widest, 2 * half + 1))

        history = self._history(space, first_m, bins, slot_t, half, length)
        spectra, forward = space.block(1, length, bins), space.transform(bins, False)
        forward.apply(history[half:], spectra[: half + 1])
        forward.apply(history[:half], spectra[-half:])
        spectra[half + 1 : -half] = 0
        strip = space.block(2, 1, length * LANES)[0]
        fft.transform_columns(spectra, 0, bins, True, fft.plan(length), strip)

        row_m = 1 / (layout.k_carrier * slot_t * length)
        reach = int(self._reach_m / row_m) + 2
        cycles = np.minimum(abs(np.fft.fftfreq(length)), 0.45)
        undroop = (1 / presum.response(cycles)).astype(np.float32)
        scales = 1 + np.fft.fftfreq(bins, step_m) / layout.k_carrier
        image, scales = space.block(0, 2 * reach + 1, bins), np.append(scales, scales[:LANES])
        kernels.keystone(space.flat(1), undroop, lanes.paired(scales), len(image), space.flat(0))
        space.transform(bins, True).apply(image, image)
        steps = (self.coordinates_m - (-reach * row_m, first_m)) / (row_m, step_m)
        return PatchImage(image, steps.astype(np.float32), _range_lanes(layout.passband_k * step_m))

    def _axes(self) -> NDArray:
        """The steps over the ground that add a metre to x alone, and to y alone."""
        sights = self._centre_m - self._probes_m
        sights /= np.sqrt(np.vecdot(sights, sights))[:, None]
        swing = (np.arange(PROBES) - (PROBES - 1) / 2) @ sights
        gradients = np.array([swing / np.sqrt(swing @ swing + 1e-30), sights.mean(axis=0)])
        offset_m = self._judged_m - self._centre_m
        moments = offset_m.T @ offset_m
        slope = np.linalg.solve(moments[:2, :2] + 1e-9 * np.eye(2), moments[:2, 2])
        level, tilted = np.eye(3)[:2], np.column_stack([np.eye(2), slope])
        # Ground that faces the radar lies all at one range, and no axis could be laid on it.
        laid_over = np.linalg.det(gradients @ tilted.T) / np.linalg.det(gradients @ level.T) < 0.3
        plane = level if laid_over else tilted
        return np.linalg.solve(plane @ gradients.T, plane)

    def _coordinates_m(self, places_m: NDArray) -> NDArray:
        found_m = np.empty((len(places_m), 2))
        kernels.locate(places_m, self._probes_m.T.copy(), self._probe_m, self._fit, found_m)
        return found_m

    def _residual_m(self, antennas_m: NDArray, centre_m: NDArray, tangent: NDArray) -> NDArray:
        """[place on the ray, antenna]: the distance that x and y do not account for."""
        offset_m = self._ray_m[:, None] - antennas_m
        x_m, y_m = self._ray_coordinates_m.T[..., None]
        return np.sqrt(np.vecdot(offset_m, offset_m)) - centre_m - y_m - x_m * tangent

    def _on_ray(self, y_m: NDArray) -> NDArray:
        """From -1 at the near end of the image to 1 at the far end."""
        return (2 * y_m - self._near_m - self._far_m) / (self._far_m - self._near_m)

    @cached_property
    def _ray_fit(self) -> NDArray:
        """[power, place on the ray]: the cubic through values at those places."""
        known = self._on_ray(self._ray_coordinates_m[:, 1])
        folded = (known[1:] - known[:-1]).max() > -0.1  # by layover
        return np.linalg.inv((_RAY if folded else known)[:, None] ** _POWERS)

    def _history(
        self, space: Workspace, first_m: float, bins: int, slot_t: float, half: int, length: int
    ) -> NDArray:
        """[slot, range bin]: the phase history, on even steps of t from `-half` to `half`."""
        layout, grid, terms = self._layout, self._layout.grid, self._terms
        share = np.linspace(-0.5, 0.5, kernels.TAPER_STEPS + 1)
        # Two B-splines will read the image, and each is a low-pass in t.
        droop = np.sinc(share * self.span / slot_t / length) ** 8
        weights = taper(layout.config.image.window, share * 0.999, 1e-9) / droop / self.span
        history = space.block(0, 2 * half + 1, bins)
        history[...] = 0
        scratch = space.block(2, 1, bins + 2 * LANES)[0]
        constants = layout.k_carrier, first_m - grid.first_m, grid.step_m, slot_t, self.span
        tables = weights, _range_taps(layout.k_width * grid.step_m), presum.KERNEL
        line = 0
        for run in self._aperture.runs:
            kernels.spotlight(run, terms, line, constants, *tables, history)
            line += len(run)

        slots_t = np.arange(-half, half + 1) * slot_t
        rising = np.maximum.accumulate(terms[2])
        lines = np.minimum(np.searchsorted(rising, slots_t), len(rising) - 1)
        residual_m = self._residual_m(
            self._aperture.track[lines, PLACE], terms[0, lines], terms[2, lines] * terms[3, lines]
        )
        cycles = (layout.k_carrier * self._ray_fit @ residual_m).T.astype(np.float32, order="C")
        offsets = self._on_ray(first_m + grid.step_m * np.arange(bins)).astype(np.float32)
        kernels.rephase(history, cycles, offsets, scratch)
        return history


class PatchImage:
    """A patch's complex image, which is read in blocks whose corners were its places."""

    def __init__(self, image: NDArray, corners: NDArray, taps: NDArray) -> None:
        self._image, self._corners, self._taps = image, corners, taps

    def power(self, gains: NDArray, out: NDArray) -> None:
        """`out[block, row, column]`, times `gains[block, 2, 2]` between the corners."""
        kernels.detect(
            self._image, self._corners, gains.astype(np.float32), kernels.SPLINE, self._taps, out
        )

    def values(self, out: NDArray) -> None:
        """`out[block, row, column]`, at baseband."""
        kernels.resample(self._image, self._corners, kernels.SPLINE, self._taps, out)
