"""Range compression: any waveform in, the same baseband range bins out.

A point at range R becomes a pulse as wide as the band allows, with the phase -4πR/λ.
"""

from itertools import pairwise
from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy import special

from onboard.config.radar import Radar
from onboard.config.table import SPEED_OF_LIGHT_M_S
from onboard.imaging.sizes import SAMPLE_BYTES
from onboard.imaging.spectra import phasor, taper, transform
from onboard.imaging.stripmap.footprint import CHUNK_BYTES
from onboard.imaging.stripmap.geometry import Geometry
from onboard.imaging.stripmap.swath import recorded_delays_s, swept_samples


class Compressor:
    """The part that the waveforms share: a weighted spectrum, its inverse, and a last phase."""

    def __init__(self, geometry: Geometry) -> None:
        grid = geometry.grid
        self._radar = geometry.config.radar
        longest = max(grid.forward_length, grid.inverse_length)
        self.chunk = max(4, CHUNK_BYTES // SAMPLE_BYTES // longest // 4 * 4)  # FFTs go four abreast
        self._spectra = np.zeros((self.chunk, grid.inverse_length), np.complex64)
        self._profiles = np.zeros((self.chunk, grid.bins), np.complex64)
        range_m = grid.first_m + grid.step_m * np.arange(grid.bins)
        self._delay_s = 2 * range_m / SPEED_OF_LIGHT_M_S + self._radar.delay_s

    def compress(self, pulses: NDArray) -> NDArray[np.complex64]:
        """Up to `chunk` of [pulse, sample] to [pulse, range bin], valid until the next call."""
        spectra, profiles = self._spectra[: len(pulses)], self._profiles[: len(pulses)]
        self._fill(spectra, pulses)
        transform(spectra, axis=1, inverse=True)
        return np.multiply(spectra[:, : profiles.shape[1]], self._finish(pulses), out=profiles)

    def _fill(self, spectra: NDArray, pulses: NDArray) -> None:
        raise NotImplementedError

    def _finish(self, pulses: NDArray) -> NDArray:
        raise NotImplementedError

    def _copy(self, target: NDArray, samples: NDArray) -> None:
        target[...] = samples
        if self._radar.conjugate:
            np.conjugate(target, out=target)


class EchoCompressor(Compressor):
    """Pulsed and compressed echoes: transform the gate, and keep only the band."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        radar, grid = self._radar, geometry.grid
        length = grid.forward_length
        self._gated = np.zeros((self.chunk, length), np.complex64)
        first = round((self._delay_s[0] - radar.first_sample_s) * radar.sample_rate_hz)
        start, stop = np.clip([first, first + length], 0, radar.samples_per_pulse)
        self._recorded, self._placed = slice(start, stop), slice(start - first, stop - first)
        gate_s = radar.first_sample_s + first / radar.sample_rate_hz

        bin_hz = radar.sample_rate_hz / length
        centre = round(radar.offset_hz / bin_hz)
        reach = min(ceil(radar.bandwidth_hz / 2 / bin_hz), (length - 1) // 2)
        kept = np.arange(-reach, reach + 1)
        baseband_hz = (centre + kept) * bin_hz - radar.offset_hz
        share = baseband_hz / radar.bandwidth_hz
        weights = taper(geometry.config.image.window, share, bin_hz / radar.bandwidth_hz / 2)
        weights = weights * phasor(kept * bin_hz * (self._delay_s[0] - gate_s)) / length
        if radar.waveform == "pulsed":
            weights /= _chirp_spectrum(radar, baseband_hz) * radar.bandwidth_hz
        self._runs = _runs((centre + kept) % length, kept % grid.inverse_length, weights)
        self._empty = slice(reach + 1, grid.inverse_length - reach)
        self._to_baseband = phasor(
            centre * bin_hz * (self._delay_s - gate_s) - radar.offset_hz * self._delay_s
        )

    def _fill(self, spectra: NDArray, pulses: NDArray) -> None:
        gated = self._gated[: len(pulses)]
        gated[:, : max(self._placed.start, 0)] = 0
        gated[:, max(self._placed.stop, 0) :] = 0
        self._copy(gated[:, self._placed], pulses[:, self._recorded])
        transform(gated, axis=1)
        spectra[:, self._empty] = 0
        for source, target, weights in self._runs:
            np.multiply(gated[:, source], weights, out=spectra[:, target])

    def _finish(self, pulses: NDArray) -> NDArray:
        return self._to_baseband


class BeatCompressor(Compressor):
    """FMCW: the conjugate of the beat is the echo's spectrum, one frequency after another."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        radar = self._radar
        self._order = swept_samples(radar)
        if radar.chirp_hz_s < 0:
            self._order = self._order[::-1]
        count = len(self._order)
        time_s = radar.first_sample_s + self._order / radar.sample_rate_hz
        baseband_hz = radar.chirp_hz_s * (time_s - radar.chirp_s / 2)
        share = (np.arange(count) + 0.5) / count - 0.5
        weights = taper(geometry.config.image.window, share, 0.5 / count) / count
        turned = phasor(baseband_hz * self._delay_s[0] + radar.offset_hz * time_s)
        self._weights = (weights * turned).astype(np.complex64)
        residual_video = radar.chirp_hz_s * self._delay_s**2 / 2
        finish = phasor(baseband_hz[0] * (self._delay_s - self._delay_s[0]) - residual_video)
        self._finishes = {
            real: finish * (self._delay_s < recorded_delays_s(radar, real=real)[1])
            for real in (False, True)
        }

    def _fill(self, spectra: NDArray, pulses: NDArray) -> None:
        count = len(self._order)
        sweep = pulses[:, self._order.min() :][:, :count]
        swept = spectra[:, :count]
        swept[...] = sweep if self._radar.chirp_hz_s > 0 else sweep[:, ::-1]
        if not self._radar.conjugate:
            np.conjugate(swept, out=swept)
        swept *= self._weights
        spectra[:, count:] = 0

    def _finish(self, pulses: NDArray) -> NDArray:
        return self._finishes[np.isrealobj(pulses)]


def compressor_for(geometry: Geometry) -> Compressor:
    is_beat = geometry.config.radar.waveform == "fmcw"
    return BeatCompressor(geometry) if is_beat else EchoCompressor(geometry)


def _chirp_spectrum(radar: Radar, baseband_hz: NDArray) -> NDArray:
    """Exact, by Fresnel integrals. Dividing by it flattens the ripple of a short chirp."""
    rate, scale = radar.chirp_hz_s, np.sqrt(2 * abs(radar.chirp_hz_s))
    ends_s = np.array([[-0.5], [0.5]]) * radar.chirp_s - baseband_hz / rate
    sine, cosine = np.diff(special.fresnel(scale * ends_s), axis=1)[:, 0]
    cycles = -(baseband_hz**2) / (2 * rate) - baseband_hz * radar.chirp_s / 2
    spectrum = (cosine + 1j * np.sign(rate) * sine) / scale * phasor(cycles)
    # A chirp too short to fill its band has nulls, which must not become gain.
    return spectrum * np.maximum(1, 0.3 * abs(spectrum).max() / abs(spectrum))


def _runs(source: NDArray, target: NDArray, weights: NDArray) -> list[tuple[slice, slice, NDArray]]:
    """A weighted gather, cut where either index wraps so that each part is a plain slice."""
    wraps = np.flatnonzero((np.diff(source) != 1) | (np.diff(target) != 1)) + 1
    return [
        (
            slice(source[start], source[stop - 1] + 1),
            slice(target[start], target[stop - 1] + 1),
            weights[start:stop].astype(np.complex64),
        )
        for start, stop in pairwise([0, *wraps, len(source)])
    ]
