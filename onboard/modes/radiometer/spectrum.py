"""Tells the scene, the noise and the drift apart by a frame's power spectrum.

The beam leaves nothing fine in the scene. Noise is as strong at every frequency, or falls as the
output filter does. Drift is slow along a line, but differs from each line to the next. The
strengths of all three are fitted by Whittle's likelihood.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize

from onboard.config.scan import PassiveScan
from onboard.dsp.least_squares import roughness
from onboard.modes.radiometer.model import by_antenna, lag_power, without_lag

_LEAST_LINES, _LEAST_COLUMNS, _LEAST_BEAMS = 6, 24, 5
_MOST_WAVES = 48  # of each axis and sign that are fitted
_MOST_ALIASES = 9
_FINEST_RAD = 0.8 * np.pi  # beyond it, a shift for backlash weakens the noise
_LEAST_NOISY_WAVES = 100  # that are mostly noise, for it to count as measured
_LEAST_EVIDENCE = 25.0  # for drift or filtered noise, as a gain in log likelihood
_LEAST_HINT = 4.0  # likewise
_STREAK = 5.0  # a straight edge's power at 1 rad a cell, before the beam, over the variance
_STOPPED = 1e-3  # the beam's gain in power, for a wave that tells of the receiver
_LEAST_DRIFT = 0.5  # over a line, against the noise
_LEAST_STRIPE = 12.0  # in power, against what else could make it
_FLOOR = 1e-8  # of the frame's variance: weaker power is the taper's leakage
_POWERS = math.log(_FLOOR), 10.0  # the bounds of a noise's log power


@dataclass(frozen=True)
class Spectrum:
    """What a frame's spectrum shows."""

    noise_k: float | None  # the RMS of a sample, unless the scene hides it
    colouring: float  # the noise's amplitude at the beam's scale, over that of white noise
    drift_k: float  # the RMS change in one dwell, or 0 if none shows
    stripe_k: float  # the RMS of offsets that each line has of its own, or 0
    strength: float  # the scene's power is strength · (roughness + bend)^−slope
    slope: float
    bend: float
    softness: float  # and falls further by exp(−softness · frequency²)

    def scene(self, down_rad: NDArray, across_rad: NDArray) -> NDArray:
        """The power of the scene's waves, in K²."""
        falling = np.minimum(self.softness * np.add.outer(down_rad**2, across_rad**2), 30)
        rough = roughness(down_rad, across_rad)
        return self.strength * (rough + self.bend) ** -self.slope * np.exp(-falling)


def fitted_spectrum(
    scan: PassiveScan, whole_k: NDArray, measured: NDArray, beam: NDArray
) -> Spectrum | None:
    """Fit a frame whose gaps are filled smoothly, or give None if it is too small or all even."""
    # Without the lag, lines that ran either way are alike.
    lines_k, measured = by_antenna(scan, without_lag(scan, whole_k)), by_antenna(scan, measured)
    if scan.scanned_rows < _LEAST_LINES or scan.columns < max(
        _LEAST_COLUMNS, _LEAST_BEAMS * scan.beam_cells
    ):
        return None
    down, along = (np.hanning(size + 2)[1:-1] for size in lines_k.shape[1:])
    taper = np.outer(down, along)
    weight = float((measured * taper**2).sum())
    contrast = lines_k.var()
    means_k = np.average(lines_k, -1, along)
    lines_k = lines_k - means_k[..., None]
    if weight < 0.05 * (taper**2).sum() or (variance := lines_k.var()) < 1e-12:
        return None
    down_rad, along_rad = (2 * np.pi * fft.fftfreq(size) for size in taper.shape)
    rising = _thinned(np.flatnonzero(down_rad >= 0))
    rows = np.union1d(rising, -rising % len(down_rad))
    columns = _thinned(np.flatnonzero((along_rad >= 0) & (along_rad <= _FINEST_RAD))[2:])
    power = (abs(fft.rfft2(lines_k * taper)[:, rows][..., columns]) ** 2).sum(axis=0) / weight
    likelihood = _Likelihood(scan, beam, power / variance, down_rad[rows], along_rad[columns])
    found = likelihood.whole_fit()
    noises = likelihood.noise_fit(found, contrast / variance)
    white, filtered, drift = variance * (np.exp(found[3:]) if noises is None else noises)
    if noises is None or drift * scan.columns < _LEAST_DRIFT**2 * (white + filtered):
        drift = 0.0
    share = scan.lag_share
    own = max(filtered - drift * share / (1 - share) ** 2, 0)  # drift after the filter adds that
    noise = white + own * (1 - share) / (1 + share)
    at_beam = white + filtered * float(lag_power(scan, np.array(2 / scan.beam_cells)))
    return Spectrum(
        noise_k=None if noises is None else math.sqrt(noise),
        colouring=math.sqrt(max(at_beam / noise, 1)),
        drift_k=math.sqrt(drift),
        stripe_k=_stripe_k(
            scan, means_k, likelihood.spread, at_beam / scan.columns + drift * scan.columns
        ),
        strength=variance * math.exp(found[0] + found[1] * likelihood.pivot),
        slope=found[1],
        bend=likelihood.bend,
        softness=max(found[2] - 1, 0) * likelihood.spread,
    )


def _stripe_k(scan: PassiveScan, means_k: NDArray, spread: float, known: float) -> float:
    """The RMS of the lines' own offsets, from waves in their means that the beam cannot pass.

    `known` is the power that noise and drift put there.
    """
    taper = np.hanning(scan.scanned_rows + 2)[1:-1]
    waves = fft.rfft((means_k - means_k.mean(axis=1, keepdims=True)) * taper)
    power = (abs(waves) ** 2).mean(axis=0) / (taper**2).sum()
    down_rad = 2 * np.pi * fft.rfftfreq(scan.scanned_rows) / scan.row_step
    passed = np.exp(-spread * down_rad**2)
    if not (used := passed < 10 * _STOPPED).any():
        return 0.0
    usual = known + means_k.var(axis=1).mean() * passed[used]  # even a horizon gives less
    if np.mean(power[used] / usual) < _LEAST_STRIPE:
        return 0.0
    return math.sqrt(power[used].mean())


def _thinned(indices: NDArray) -> NDArray:
    """Pick at most `_MOST_WAVES` frequencies: all of the lowest, and ever fewer of the rest."""
    if len(indices) <= _MOST_WAVES:
        return indices
    steps = np.arange(_MOST_WAVES)
    return indices[steps + (len(indices) - _MOST_WAVES) * steps**3 // steps[-1] ** 3]


class _Likelihood:
    """The cost of `power[wave down, wave along]`, as a function of six numbers.

    They are the scene's log strength and its slope; the square of the beam's width against the
    stated one, which is free so that a wrong beam is not taken for noise; and the log powers of
    white noise, of noise that passed the filter, and of drift.
    """

    def __init__(
        self,
        scan: PassiveScan,
        beam: NDArray,
        power: NDArray,
        down_rad: NDArray,
        along_rad: NDArray,
    ) -> None:
        self._power = power.ravel() + _FLOOR
        self.bend = (2 * np.pi / scan.columns) ** 2
        # The Gaussian of the same peak stands in for the beam. It passes exp(−spread · f²).
        self.spread = 1 / (2 * np.pi * beam.max())
        count = min(scan.row_step, _MOST_ALIASES)
        aliases = np.add.outer(2 * np.pi * (np.arange(count) - count // 2), down_rad)
        aliases = (aliases.ravel() / scan.row_step + np.pi) % (2 * np.pi) - np.pi
        self.pivot = math.log(1 / self.spread)
        rough = np.log(roughness(aliases, along_rad) + self.bend).reshape(count, -1) - self.pivot
        blur = self.spread * np.add.outer(aliases**2, along_rad**2).reshape(count, -1)
        self._shapes = np.array([np.ones_like(blur), -rough, -blur])
        lag = np.tile(lag_power(scan, along_rad), len(down_rad))
        walk = np.tile(1 / (2 - 2 * np.cos(along_rad)), len(down_rad))
        self._passed = 1 / scan.row_step
        self._noises = np.array([1 / lag, np.full_like(lag, scan.lag_share > 0.2), walk])
        self._stopped = blur.min(axis=0) > -math.log(_STOPPED)
        self._streak = _STREAK * (np.exp(-blur) * self.spread / blur).sum(axis=0) / scan.row_step

    def whole_fit(self) -> NDArray:
        """The likeliest six numbers."""
        floor = math.log(np.median(self._power / self._noises[0]))
        near = np.argsort(abs(self._shapes[2].max(axis=0) + 1))[:30]
        strength = math.log(np.mean(self._power[near] / self._passed)) + 1
        bounds = [(-30, 30), (1, 3), (0.4, 6), *[_POWERS] * 3]

        def cost(numbers: NDArray) -> tuple[float, NDArray]:
            scene, noises = self._scene(numbers), np.exp(numbers[3:, None]) * self._noises
            slopes = np.concatenate([(self._shapes * scene).sum(axis=1), noises])
            return _whittle(self._power, scene.sum(axis=0) + noises.sum(axis=0), slopes)

        # Strong drift and a sharp scene look alike, so the search sets out from each.
        starts = [[strength, 1.5, 1, floor, floor - 2, floor + more] for more in (-3, 3)]
        fits = [
            optimize.minimize(cost, start, jac=True, bounds=bounds, options={"ftol": 1e-7})
            for start in starts
        ]
        return min(fits, key=lambda fit: fit.fun).x

    def noise_fit(self, numbers: NDArray, contrast: float) -> NDArray | None:
        """The powers of the two noises and the drift, or None if the scene hides them.

        Only the waves that the beam stops are used, since a scene's spectrum may have any shape.
        What does not plainly show has a power of 0. `contrast` is the frame's whole variance.
        """
        scene = self._scene(numbers).sum(axis=0)
        noises = np.exp(numbers[3:, None]) * self._noises
        quiet = self._stopped & (scene < noises.sum(axis=0))
        # A long straight edge puts all its power in a few waves, and would pass for drift there.
        safe = quiet & (contrast * self._streak < noises[:2].sum(axis=0) + noises[2].min())
        if np.count_nonzero(safe) < _LEAST_NOISY_WAVES:
            return None

        def fit(kinds: list[int], used: NDArray) -> tuple[float, NDArray]:
            shapes, power = self._noises[kinds][:, used], self._power[used]

            def cost(logs: NDArray) -> tuple[float, NDArray]:
                parts = np.exp(logs[:, None]) * shapes
                return _whittle(power, scene[used] + parts.sum(axis=0), parts)

            start = np.log(np.median(power / shapes, axis=1) / len(kinds))
            best = optimize.minimize(cost, start, jac=True, bounds=[_POWERS] * len(kinds))
            powers = np.zeros(3)
            powers[kinds] = np.exp(best.x)
            return best.fun + _LEAST_EVIDENCE * len(kinds), powers

        steady = [0, 1] if self._noises[1].any() else [0]
        calm, drifting = (
            min((fit(kinds + more, safe) for kinds in ([0], steady)), key=lambda pair: pair[0])
            for more in ([], [2])
        )
        # Drift must be plain in the safe waves, or be hinted at there and plain in the quiet ones.
        if calm[0] - drifting[0] + _LEAST_EVIDENCE > _LEAST_HINT:
            cost, powers = fit([*steady, 2], quiet)
            if drifting[0] < calm[0] or cost < fit(steady, quiet)[0]:
                return powers
        return calm[1]

    def _scene(self, numbers: NDArray) -> NDArray:
        """The scene's power in each `[alias, wave]`."""
        return self._passed * np.exp(np.maximum(np.tensordot(numbers[:3], self._shapes, 1), -80))


def _whittle(power: NDArray, expected: NDArray, slopes: NDArray) -> tuple[float, NDArray]:
    """The negative log likelihood and its gradient, given the slopes of the expected power."""
    ratio = power / expected
    return float((np.log(expected) + ratio).sum()), slopes @ ((1 - ratio) / expected)
