"""Finds the change of the track that sharpens the patches, and refuses one that only seems to.

The cost, "blur", is the sum over cells of log(smoothed power). For speckle whose brightness varies
from place to place, that is minus the log likelihood. It values a dark field beside a hedge as it
does a bright point, and even ground is indifferent to it. Wide smoothing sees only gross errors but
has no false minima, so a BFGS search goes from wide to narrow. Patches that are held out of the
search then validate its result.

For sharpness metrics, see Fienup and Miller, "Aberration Correction by Maximizing Generalized
Sharpness Metrics".
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.dsp import fft
from onboard.dsp.lanes import fill_phasors
from onboard.dsp.sizes import LANES, whole_lanes
from onboard.sar.autofocus.phase_histories import Histories

STEPS = 32  # from one knot to the next, at which the splines are tabulated
_GROUP = STEPS // 2  # steps of the splines that count as one

_PADDING = 2  # bins to a cell: the power's own Nyquist rate
_FLOOR = 0.03  # of a patch's mean power: keeps the brightest point from deciding alone

_FACTORS = 8  # powers to one logarithm, which is slow. A product of so few cannot overflow
_CURVATURE_PATCHES = 48  # at least: of more, an even sample gives the Hessian well enough

_HELD_OUT = 3  # one band of range in so many
_BAND_CELLS = 3
_JUDGED_CELLS = 0.7
_CHANCE = 0.4  # about the most that speckle gains by luck, over the root of a patch's cells
_LARGE, _SLIGHT = 0.1, 0.02  # mean gains, likewise
_CERTAIN, _CONVINCING, _LIKELY, _REFUTED = 3.0, 2.0, 0.75, -2.0  # standard deviations

_SEARCH = ((6.0, 8), (2.0, 8), (0.7, 8))  # smoothing in cells, and the most steps with it
_POLISH = (0.7, 10)
_SETTLED = 0.3  # a step that gains less log likelihood is the last


def _hessian(
    power: NDArray, samples: NDArray, steps: NDArray, cycles: NDArray, basis: NDArray
) -> NDArray:
    """An approximate Hessian of the blur, good enough that the search needs few steps.

    Blur acts like a spring between every two samples of a history, which resists a difference of
    phase. Its strength depends on their lag, through the smoothed `power[bin, patch]`. The other
    arguments are those of `Blur`.
    """
    count = len(samples)
    bright, dark = (np.fft.rfft(each.T)[:, :count] for each in (power, 1 / power))
    by_lag = np.maximum(-(bright * dark.conj()).real, 0) * (8 * np.pi**2 * count / len(power) ** 2)
    group_basis = basis[np.minimum(np.arange(0, len(basis) + _GROUP, _GROUP), len(basis) - 1)]
    groups = np.ascontiguousarray((steps.T + _GROUP // 2) // _GROUP)
    sizes = np.ascontiguousarray(abs(samples).T)
    pair_weights = _pair_weights(by_lag.astype(np.float32), sizes, groups, cycles, len(group_basis))
    pair_weights = pair_weights.T.astype(float) + pair_weights.transpose(2, 0, 1)
    parts = np.array(
        [group_basis.T @ (np.diag(each.sum(axis=0)) - each) @ group_basis for each in pair_weights]
    )
    return parts[[[0, 1], [1, 2]]].transpose(2, 0, 3, 1).reshape(2 * basis.shape[1], -1)


@njit(cache=True, nogil=True, fastmath=True)
def _pair_weights(
    by_lag: NDArray, sizes: NDArray, groups: NDArray, cycles: NDArray, count: int
) -> NDArray:
    """The weight of each pair, as [group, later group, (right-right, right-up, up-up)]."""
    pair_weights = np.zeros((count, count, 3), np.float32)
    length = sizes.shape[1]
    pull = np.zeros(length, np.float32)  # of one group, on each later sample
    for patch in range(len(sizes)):
        right, up, size, group = cycles[0, patch], cycles[1, patch], sizes[patch], groups[patch]
        products = right * right, right * up, up * up
        for one in range(length - 1):
            later, strengths = pull[one:], by_lag[patch]
            for lag in range(len(later)):
                later[lag] += size[one] * strengths[lag]
            if group[one + 1] == group[one]:
                continue
            row = pair_weights[group[one]]
            for other in range(np.uintp(one + 1), np.uintp(length)):
                weight, sums = pull[other] * size[other], row[group[other]]
                for part in range(3):
                    sums[part] += weight * products[part]
            pull[:] = 0
        pull[:] = 0
    return pair_weights


class Blur:
    """The blur of some patches, as a function of a change `[knot, (right, up)]` of the track.

    `samples[sample, patch]` were taken at `steps` of the splines' `basis[step, knot]`. A metre of
    offset changes their phase by `cycles[(right, up), patch]`.
    """

    def __init__(self, samples: NDArray, steps: NDArray, cycles: NDArray, basis: NDArray) -> None:
        count, self._patches = samples.shape
        self.cells = count
        spare = ((0, 0), (0, whole_lanes(self._patches) - self._patches))
        self._samples = np.ascontiguousarray(np.pad(samples, spare) / np.float32(np.sqrt(count)))
        self._steps = np.ascontiguousarray(np.pad(steps, spare), np.uint32)
        self._cycles = np.ascontiguousarray(np.pad(cycles, spare), np.float32)
        self._basis = basis
        self._corrected = np.empty_like(self._samples)
        self._spectra = fft.aligned_zeros(_PADDING * count, self._samples.shape[1])
        self._power, self._smooth = np.empty((2, *self._spectra.shape), np.float32)
        self._plan, self._strip = fft.plan(_PADDING * count), fft.strip_for(_PADDING * count)

    def each(self, change_m: NDArray, cells: float) -> NDArray:
        """The blur of each patch, with its power smoothed over about so many cells."""
        curves_m = (self._basis @ change_m).astype(np.float32)
        _apply_phase(self._samples, self._steps, self._cycles, curves_m, self._corrected)
        self._spectra[: len(self._corrected)] = self._corrected
        self._spectra[len(self._corrected) :].view(np.uint8).fill(0)
        self._transform(inverse=False)
        _square(self._spectra.reshape(-1), self._power.reshape(-1))
        self._decay = np.float32(np.exp(-1 / (_PADDING * cells)))
        _smooth(self._power, self._decay, self._smooth)
        logs = np.log(self._smooth.reshape(_FACTORS, -1, self._smooth.shape[1]).prod(axis=0))
        return logs.sum(axis=0)[: self._patches].astype(float) / _PADDING

    def gradient(self) -> NDArray:
        """The total's gradient where `each` was last called, whose results this overwrites."""
        _smooth(np.reciprocal(self._smooth, out=self._power), self._decay, self._smooth)
        _weigh(self._spectra.reshape(-1), self._smooth.reshape(-1))
        self._transform(inverse=True)
        gradient = _gradient_by_step(
            self._corrected, self._spectra, self._steps, self._cycles, len(self._basis)
        )
        return self._basis.T @ gradient * (4 * np.pi / _PADDING)

    def curvature(self) -> NDArray:
        """Roughly the total's Hessian in the flattened change, where `each` was last called."""
        stride = max(self._patches // _CURVATURE_PATCHES, 1)
        parts = self._smooth, self._samples, self._steps, self._cycles
        power, samples, steps, cycles = (each[:, : self._patches : stride].copy() for each in parts)
        return stride * _hessian(power, samples, steps, cycles, self._basis)

    def _transform(self, inverse: bool) -> None:
        spectra = self._spectra
        fft.transform_columns(spectra, 0, spectra.shape[1], inverse, self._plan, self._strip)


@njit(cache=True, nogil=True)
def _apply_phase(
    samples: NDArray, steps: NDArray, cycles: NDArray, curves_m: NDArray, out: NDArray
) -> None:
    phase = np.empty(samples.shape[1], np.float32)
    for row in range(len(samples)):
        for patch in range(len(phase)):
            at = steps[row, patch]
            phase[patch] = cycles[0, patch] * curves_m[at, 0] + cycles[1, patch] * curves_m[at, 1]
        fill_phasors(phase, np.float32(1), out[row])
        for patch in range(len(phase)):
            out[row, patch] *= samples[row, patch]


@njit(cache=True, nogil=True)
def _square(spectra: NDArray, out: NDArray) -> None:
    for at in range(len(out)):
        value = spectra[at]
        out[at] = value.real * value.real + value.imag * value.imag + np.float32(_FLOOR)


@njit(cache=True, nogil=True)
def _weigh(spectra: NDArray, weights: NDArray) -> None:
    for at in range(len(weights)):
        spectra[at] = complex(spectra[at].real * weights[at], spectra[at].imag * weights[at])


@njit(cache=True, nogil=True, fastmath={"contract"})
def _smooth(values: NDArray, decay: np.float32, out: NDArray) -> None:
    """Smooth each circular column by a two-sided exponential, which is its own adjoint."""
    count, width = values.shape
    gain = (np.float32(1) - decay) / (np.float32(1) + decay)
    run_up = min(int(-12 / np.log(decay)), 2 * count)
    ahead, behind = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for step in range(-run_up, count):
        source, target = values[step % count], out[step % count]
        for column in range(width):
            behind[column] = behind[column] * decay + source[column]
            target[column] = behind[column]
    for step in range(count + run_up - 1, -1, -1):
        source, target = values[step % count], out[step % count]
        if step < count:
            for column in range(width):
                target[column] = (target[column] + ahead[column]) * gain
        for column in range(width):
            ahead[column] = (ahead[column] + source[column]) * decay


@njit(cache=True, nogil=True)
def _gradient_by_step(
    corrected: NDArray, weighed: NDArray, steps: NDArray, cycles: NDArray, count: int
) -> NDArray:
    gradient = np.zeros((count, 2))
    for row in range(len(corrected)):
        for patch in range(corrected.shape[1]):
            pull = (corrected[row, patch].conjugate() * weighed[row, patch]).imag
            gradient[steps[row, patch], 0] += pull * cycles[0, patch]
            gradient[steps[row, patch], 1] += pull * cycles[1, patch]
    return gradient


class _Gain(NamedTuple):
    mean: float
    sigmas: float


def _held_out(range_cells: NDArray) -> NDArray:
    """Choose the patches to hold out, in whole bands of range, as neighbours are correlated."""
    _, bands = np.unique(range_cells // _BAND_CELLS, return_inverse=True)
    return bands % _HELD_OUT == 1


def _validates(held_out: Blur, change_m: NDArray, known_m: NDArray | None) -> bool:
    """Whether the held-out patches gain from the change, beyond what chance would give.

    `known_m` is the correction that they have had already.
    """
    before, after = (held_out.each(each, _JUDGED_CELLS) for each in (0 * change_m, change_m))
    # By contrast, so that many dull patches do not outvote a few telling ones.
    weights = np.minimum(before + after, -1e-6) ** 2

    def gain_over(blur: NDArray) -> _Gain:
        gains = (blur - after) / np.sqrt(held_out.cells)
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
    whole = gain_over(held_out.each(-known_m, _JUDGED_CELLS))
    return gain.sigmas > _REFUTED and whole.sigmas > _CONVINCING and whole.mean > _LARGE


@dataclass(frozen=True)
class Prior:
    """The cost of a flattened change x is x·precision·x / 2 + x·slope."""

    precision: NDArray
    slope: NDArray
    known_m: NDArray | None  # the correction so far


def sharpening(
    histories: Histories, steps: NDArray, cycles: NDArray, basis: NDArray, prior: Prior
) -> NDArray | None:
    """The best change `[knot, (right, up)]`, or None unless held-out patches gain from it too."""

    def blur_of(chosen: NDArray | slice) -> Blur:
        return Blur(histories.samples[:, chosen], steps[:, chosen], cycles[:, chosen], basis)

    held_out = _held_out(histories.range_cells)
    if not held_out.any():
        return None
    searched, change_m = blur_of(~held_out), np.zeros((basis.shape[1], 2))
    for cells, most in _SEARCH:
        change_m = _descend(searched, prior, change_m, cells, most)
    if not _validates(blur_of(held_out), change_m, prior.known_m):
        return None
    return _descend(blur_of(slice(None)), prior, change_m, *_POLISH)


def warm_up(basis: NDArray) -> None:
    """Load the search's kernels, which a block without patches would not reach."""
    patches = np.ones((2 * _FACTORS, LANES), np.complex64)
    blur = Blur(patches, np.zeros(patches.shape, np.intp), np.ones((2, LANES)), basis)
    blur.each(np.zeros((basis.shape[1], 2)), _JUDGED_CELLS)
    blur.curvature()
    blur.gradient()


def _descend(blur: Blur, prior: Prior, change_m: NDArray, cells: float, most: int) -> NDArray:
    def cost(x: NDArray) -> float:
        unlikely = x @ (prior.precision @ x / 2 + prior.slope)
        return blur.each(x.reshape(-1, 2), cells).sum() + unlikely

    def gradient(x: NDArray) -> NDArray:
        return blur.gradient().ravel() + prior.precision @ x + prior.slope

    value = cost(change_m.ravel())
    inverse = np.linalg.inv(blur.curvature() + prior.precision)
    return _bfgs(cost, gradient, change_m.ravel(), value, inverse, most).reshape(-1, 2)


def _bfgs(
    cost: Callable, gradient: Callable, x: NDArray, value: float, inverse: NDArray, most: int
) -> NDArray:
    """Minimise from a guess at the inverse Hessian, taking the first step that gains."""
    slope = gradient(x)
    for done in range(most):
        step = -inverse @ slope
        for _ in range(4):
            if (reached := cost(x + step)) < value:
                break
            step *= 0.3
        else:
            break
        x, gain, value = x + step, value - reached, reached
        if done and gain < _SETTLED:
            break
        slope_change = gradient(x) - slope
        slope = slope + slope_change
        if (bend := step @ slope_change) <= 0:
            inverse = inverse * 2
            continue
        inverse *= min(max(bend / (slope_change @ inverse @ slope_change), 1), 4)  # it is timid
        moved = inverse @ slope_change
        other = (step * (1 + slope_change @ moved / bend) / 2 - moved) / bend
        inverse += np.column_stack([other, step]) @ np.array([step, other])
    return x
