"""Range compression: pulses of any waveform in, the same baseband range bins out.

A point at range R becomes a peak as narrow as the band allows, with the phase -4πR/λ. Every
waveform passes through its spectrum on the way, and that is where leakage and RFI are removed.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from functools import partial
from math import ceil
from typing import Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.config.radar import SPEED_OF_LIGHT_M_S, Radar
from onboard.config.settings import RadarConfig
from onboard.dsp.row_fft import RowTransform
from onboard.dsp.sizes import SAMPLE_BYTES, whole_lanes
from onboard.dsp.spectra import phasor, taper
from onboard.sar.plan import CHUNK_BYTES
from onboard.sar.rfi import Blanker, remove_leakage
from onboard.sar.sampling import RangeGrid, recorded_delays_s
from onboard.sar.sweep_bend import Straightener

_LEAST_MEMORY = 128  # pulses


class RangeSampling(Protocol):
    """What range compression must know of the grids that a way of focusing has chosen."""

    config: RadarConfig
    grid: RangeGrid

    @property
    def gate(self) -> tuple[int, int]: ...

    @property
    def aperture_m(self) -> float: ...

    @property
    def speed_m_s(self) -> float: ...


class Compressor(ABC):
    """The part that the waveforms share: a weighted spectrum, its inverse, and a last phase."""

    def __init__(self, sampling: RangeSampling, radar: Radar) -> None:
        grid = sampling.grid
        self._radar, self._gate = radar, sampling.gate
        longest = max(grid.forward_length, grid.inverse_length)
        self.chunk = whole_lanes(ceil(CHUNK_BYTES / SAMPLE_BYTES / longest))
        self._filled = grid.inverse_length  # of each spectrum. The rest stays zero
        self._spectra = np.zeros((self.chunk, grid.inverse_length), np.complex64)
        self._profiles = np.zeros((self.chunk, grid.bins), np.complex64)
        self._inverse = RowTransform(grid.inverse_length, -np.arange(grid.bins), np.ones(grid.bins))
        self.band_weights = np.zeros(grid.inverse_length)  # the taper that the spectra carry
        self._delay_s = 2 * grid.range_m / SPEED_OF_LIGHT_M_S + self._radar.delay_s

    def compress(
        self,
        pulses: NDArray,
        edit_spectra: Callable[[NDArray], None] | None = None,
        first_sample: int = 0,
    ) -> NDArray[np.complex64]:
        """Compress up to `chunk` of [pulse, sample] to [pulse, bin], valid until the next call.

        `edit_spectra` may change the spectra on the way. The pulses start at `first_sample`, and
        may lack samples outside the gate.
        """
        start, stop = (sample - first_sample for sample in self._gate)
        assert start >= 0 and stop <= pulses.shape[1], "the footprint's gate holds every leg's"
        spectra, profiles = self._spectra[: len(pulses)], self._profiles[: len(pulses)]
        self._fill(spectra, pulses[:, start:stop])
        if edit_spectra:
            edit_spectra(spectra)
        self._inverse.apply(spectra[:, : self._filled], profiles)
        return profiles

    @abstractmethod
    def _fill(self, spectra: NDArray, gated: NDArray) -> None:
        """The weighted spectrum of each pulse."""


class EchoCompressor(Compressor):
    """Pulsed and compressed echoes: transform the gate, and keep only the band."""

    def __init__(self, sampling: RangeSampling, radar: Radar) -> None:
        super().__init__(sampling, radar)
        grid = sampling.grid
        length = grid.forward_length
        gate_s = radar.first_sample_s + self._gate[0] / radar.sample_rate_hz

        bin_hz = radar.sample_rate_hz / length
        centre = round(radar.shift_hz / bin_hz)
        reach = min(ceil(radar.bandwidth_hz / 2 / bin_hz), (length - 1) // 2)
        kept = np.arange(-reach, reach + 1)
        baseband_hz = (centre + kept) * bin_hz - radar.shift_hz
        share = baseband_hz / radar.bandwidth_hz
        tapered = taper(sampling.config.image.window, share, bin_hz / radar.bandwidth_hz / 2)
        self.band_weights[kept] = tapered
        picks = np.zeros(grid.inverse_length, int)
        weights = np.zeros(grid.inverse_length, complex)
        picks[kept] = centre + kept
        weights[kept] = tapered * phasor(kept * bin_hz * (self._delay_s[0] - gate_s)) / length
        if radar.waveform == "pulsed":
            weights[kept] /= _chirp_spectrum(radar, baseband_hz) * radar.bandwidth_hz
        self._forward = RowTransform(length, picks, weights)
        self._inverse.weights[:] = phasor(
            centre * bin_hz * (self._delay_s - gate_s) - radar.shift_hz * self._delay_s
        )

    def _fill(self, spectra: NDArray, gated: NDArray) -> None:
        gated = gated.astype(np.complex64, copy=False)
        self._forward.apply(gated.conj() if self._radar.conjugate else gated, spectra)


class BeatCompressor(Compressor):
    """FMCW: the conjugate of the beat is the echo's spectrum, one frequency after another.

    Stepped-frequency samples are that spectrum as they stand, and have no residual video phase.
    """

    def __init__(self, sampling: RangeSampling, radar: Radar) -> None:
        super().__init__(sampling, radar)
        order = np.arange(*self._gate)[:: 1 if radar.chirp_hz_s > 0 else -1]
        self._filled = count = len(order)
        time_s = radar.first_sample_s + order / radar.sample_rate_hz
        baseband_hz = radar.chirp_hz_s * (time_s - radar.chirp_s / 2)
        share = (np.arange(count) + 0.5) / count - 0.5
        weights = taper(sampling.config.image.window, share, 0.5 / count) / count
        self.band_weights[:count] = weights
        phasors = phasor(baseband_hz * self._delay_s[0] + radar.shift_hz * time_s)
        self._weights = (weights * phasors).astype(np.complex64)
        is_beat = radar.waveform == "fmcw"
        self._conjugates = is_beat != radar.conjugate
        self._straightener = None
        if any(radar.sweep_bend):
            middle_s = float(self._delay_s.mean())
            self._straightener = Straightener(radar, self._gate, middle_s, self.chunk)
        residual_video = is_beat * radar.chirp_hz_s * self._delay_s**2 / 2
        finish = phasor(baseband_hz[0] * (self._delay_s - self._delay_s[0]) - residual_video)
        self._finishes = {
            real: finish * (self._delay_s < recorded_delays_s(radar, real=real)[1])
            for real in (False, True)
        }

    def _fill(self, spectra: NDArray, gated: NDArray) -> None:
        self._inverse.weights[:] = self._finishes[np.isrealobj(gated)]
        if self._straightener:
            gated = self._straightener.straighten(gated)
        swept = spectra[:, : gated.shape[1]]
        ordered = gated if self._radar.chirp_hz_s > 0 else gated[:, ::-1]
        if np.iscomplexobj(gated) and self._conjugates:
            ordered = np.conjugate(ordered, out=swept)
        np.multiply(ordered, self._weights, out=swept)


def compressors_for(sampling: RangeSampling) -> list[Compressor]:
    """A compressor for each kind of pulse: two for a triangular sweep, or else one."""
    radar = sampling.config.radar
    kind = BeatCompressor if radar.is_swept else EchoCompressor
    return [kind(sampling, slope) for slope in radar.slopes]


def _chirp_spectrum(radar: Radar, baseband_hz: NDArray) -> NDArray:
    """The chirp's exact spectrum. Dividing by it flattens the ripple of a short chirp."""
    from scipy.special import fresnel  # 20 MiB that the other waveforms do without

    rate, scale = radar.chirp_hz_s, np.sqrt(2 * abs(radar.chirp_hz_s))
    ends_s = np.array([[-0.5], [0.5]]) * radar.chirp_s - baseband_hz / rate
    sine, cosine = np.diff(fresnel(scale * ends_s), axis=1)[:, 0]
    cycles = -(baseband_hz**2) / (2 * rate) - baseband_hz * radar.chirp_s / 2
    spectrum = (cosine + 1j * np.sign(rate) * sine) / scale * phasor(cycles)
    # A chirp too short to fill its band has nulls, which must not become gain.
    return spectrum * np.maximum(1, 0.3 * abs(spectrum).max() / abs(spectrum))


class Leakage(msgspec.Struct):
    """The transmitter's leakage, as the running mean spectrum of each kind of pulse."""

    seen: list[int]
    means: np.ndarray  # [kind, frequency]


class RangeCompression:
    """Compresses a stream of pulses, with the leakage and RFI removal that the config asks for.

    `leakage` is its only memory: a new instance that is given it carries on identically.
    """

    def __init__(self, sampling: RangeSampling, leakage: Leakage | None = None) -> None:
        radar, grid = sampling.config.radar, sampling.grid
        self._compressors = compressors = compressors_for(sampling)
        self.chunk = compressors[0].chunk
        self._blanker = Blanker(compressors[0].band_weights) if radar.remove_interference else None
        self._interleaved = np.zeros((self.chunk, grid.bins), np.complex64)

        # Ground abreast of the antenna is the same in a few pulses too: a long memory spares it.
        aperture = sampling.aperture_m / sampling.speed_m_s * radar.prf_hz
        self._memory = max(round(aperture / len(compressors)), _LEAST_MEMORY)
        shape = (len(compressors), grid.inverse_length)
        self.leakage: Leakage | None = None
        if radar.remove_leakage:
            self.leakage = Leakage([0] * len(compressors), np.zeros(shape, np.complex64))
            if leakage and leakage.means.shape == shape:
                self.leakage.seen[:], self.leakage.means[:] = leakage.seen, leakage.means

    def profiles(
        self, pulses: NDArray, first: int, counters: Counter[str], first_sample: int = 0
    ) -> NDArray:
        """Up to `chunk` pulses from number `first`, as [pulse, range bin] until the next call."""

        def compressed(kind: int, part: NDArray) -> NDArray:
            edit_spectra = partial(self._remove_leakage_and_rfi, kind, counters)
            return self._compressors[kind].compress(part, edit_spectra, first_sample)

        kinds = len(self._compressors)
        if kinds == 1:
            return compressed(0, pulses)
        profiles = self._interleaved[: len(pulses)]
        for row in range(min(kinds, len(pulses))):
            profiles[row::kinds] = compressed((first + row) % kinds, pulses[row::kinds])
        return profiles

    def _remove_leakage_and_rfi(self, kind: int, counters: Counter[str], spectra: NDArray) -> None:
        """Leakage goes first: it may be loud enough to hide an interferer."""
        if leakage := self.leakage:
            mean, seen = leakage.means[kind], leakage.seen[kind]
            leakage.seen[kind] = remove_leakage(spectra, mean, seen, self._memory)
        if self._blanker and (blanked := self._blanker.blank(spectra)):
            counters["pulses_with_interference"] += blanked
