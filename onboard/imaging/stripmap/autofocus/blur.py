"""How blurred the patches are under a change of the track, and which way is sharper.

Blur is the sum over cells of log(smoothed power). For speckle whose brightness varies from place
to place, that is minus the log likelihood. It values a dark field beside a hedge as it does a
bright point, and even ground is indifferent to it. Wide smoothing sees only gross errors, but
has no false minima.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.imaging import fft
from onboard.imaging.phasors import fill_phasors
from onboard.imaging.sizes import LANES, whole_lanes
from onboard.imaging.stripmap.autofocus.stiffness import stiffness

PADDING = 2  # bins to a cell: the power's own Nyquist rate
_FLOOR = 0.03  # of a patch's mean power: keeps the brightest point from deciding alone


class Blur:
    """`samples[sample, patch]` were taken at `steps` of the splines' `basis[step, knot]`.

    A metre of offset turns them by `cycles[(right, up), patch]`. Changes are [knot, (right, up)].
    """

    def __init__(self, samples: NDArray, steps: NDArray, cycles: NDArray, basis: NDArray) -> None:
        count, self._patches = samples.shape
        self.cells = count
        spare = ((0, 0), (0, whole_lanes(self._patches) - self._patches))
        self._samples = np.ascontiguousarray(np.pad(samples, spare) / np.float32(np.sqrt(count)))
        self._steps = np.ascontiguousarray(np.pad(steps, spare), np.uint32)
        self._cycles = np.ascontiguousarray(np.pad(cycles, spare), np.float32)
        self._basis = basis
        self._turned = np.empty_like(self._samples)
        self._spectra = fft.aligned_zeros(PADDING * count, self._samples.shape[1])
        self._power, self._smooth = np.empty((2, *self._spectra.shape), np.float32)
        self._roots = fft.roots(PADDING * count)
        self._scratch = fft.aligned_zeros(2, PADDING * count * LANES)

    def each(self, change_m: NDArray, cells: float) -> NDArray:
        """The blur of each patch, with its power smoothed over about so many cells."""
        curves_m = (self._basis @ change_m).astype(np.float32)
        _turn(self._samples, self._steps, self._cycles, curves_m, self._turned)
        self._spectra[: len(self._turned)] = self._turned
        self._spectra[len(self._turned) :] = 0
        self._transform(inverse=False)
        _square(self._spectra.reshape(-1), self._power.reshape(-1))
        self._decay = np.float32(np.exp(-1 / (PADDING * cells)))
        _smooth(self._power, self._decay, self._smooth)
        logs = np.log(self._smooth, out=self._power)
        return logs.sum(axis=0)[: self._patches].astype(float) / PADDING

    def gradient(self) -> NDArray:
        """Of the total, where `each` was last called. Once only."""
        _smooth(np.reciprocal(self._smooth, out=self._power), self._decay, self._smooth)
        _weigh(self._spectra.reshape(-1), self._smooth.reshape(-1))
        self._transform(inverse=True)
        pulls = _pulls(self._turned, self._spectra, self._steps, self._cycles, len(self._basis))
        return self._basis.T @ pulls * (4 * np.pi / PADDING)

    def curvature(self) -> NDArray:
        """Roughly the total's Hessian in the flattened change, where `each` was last called."""
        return stiffness(self._smooth, self._samples, self._steps, self._cycles, self._basis)

    def _transform(self, inverse: bool) -> None:
        spectra = self._spectra
        fft.transform_columns(spectra, 0, spectra.shape[1], inverse, self._roots, self._scratch)


@njit(cache=True, nogil=True)
def _turn(
    samples: NDArray, steps: NDArray, cycles: NDArray, curves_m: NDArray, out: NDArray
) -> None:
    turns = np.empty(samples.shape[1], np.float32)
    for row in range(len(samples)):
        for patch in range(len(turns)):
            at = steps[row, patch]
            turns[patch] = cycles[0, patch] * curves_m[at, 0] + cycles[1, patch] * curves_m[at, 1]
        fill_phasors(turns, np.float32(1), out[row])
        for patch in range(len(turns)):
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
    """Down each circular column, by a two-sided exponential, which is its own adjoint."""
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
def _pulls(
    turned: NDArray, weighed: NDArray, steps: NDArray, cycles: NDArray, count: int
) -> NDArray:
    pulls = np.zeros((count, 2))
    for row in range(len(turned)):
        for patch in range(turned.shape[1]):
            pull = (turned[row, patch].conjugate() * weighed[row, patch]).imag
            pulls[steps[row, patch], 0] += pull * cycles[0, patch]
            pulls[steps[row, patch], 1] += pull * cycles[1, patch]
    return pulls
