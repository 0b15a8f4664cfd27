"""Notices two faults in the beat of a swept radar: a steady tone, and echoes of the wrong sign.

A tone would draw a line along the track. An echo of the ground, unlike it, swells, fades and
changes its Doppler as the radar passes. The ground at the centre of a turn does not pass, so its
ranges are left out while the turn lasts. Only a few pairs of pulses are examined in each aperture.
"""

import math
from collections import deque
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from onboard.config.radar import SPEED_OF_LIGHT_M_S
from onboard.config.settings import RadarConfig
from onboard.geometry.leg import Stretch

_PAIRS = 24  # in the longest aperture
_COHERENCE = 0.8  # over so many pairs; noise reaches it once in 10¹⁰ bins
_RIPPLE = 0.1  # of the amplitude over two apertures, for a tone that does not keep its phase
_CONTRAST = 4.0  # in power, over the bins around
_NEAR_BINS = 8
_STILL_RAD = 0.1
_LEAST_PASSING = 0.5  # the speed of the beam over the ground, as a share of the aircraft's
_MOST_SAMPLES = 4096  # of a sweep's middle
_MIRRORED = 10.0  # in power, of the swath's mirror image over the swath
_QUIET = 2.0  # a swath with no more than this times the power of the quietest bins holds only noise
_LEAST_BINS = 16

_hann = lru_cache(maxsize=1)(np.hanning)


class ToneWatch:
    """Listens to the pulses that lie on legs, and names the first fault that it finds, once."""

    def __init__(self, config: RadarConfig) -> None:
        self._radar, self._image = config.radar, config.image
        beam_rad = math.radians(min(max(config.beam_deg, config.antenna.beamwidth_deg or 0), 120))
        self._stride_m = 2 * config.image.far_m * math.tan(beam_rad / 2) / _PAIRS
        # Between pulses this far apart, the echoes of the whole beam take every phase.
        self._apart_m = config.radar.wavelength_m / (4 * math.sin(beam_rad / 2))
        self._lag = 0
        self._due_m = 0.0  # still to fly before the next pair
        self._pairs: deque[NDArray] = deque(maxlen=2 * _PAIRS)
        self._places_m: deque[NDArray] = deque(maxlen=2 * _PAIRS)  # (east, north, up) of each
        self._heard = 0
        self._is_done = not config.radar.is_swept

    def listen(self, pulses: NDArray, first: int, stretch: Stretch) -> str | None:
        """Take `pulses[pulse, ..., sample]` from number `first` on, and perhaps give a warning."""
        if self._is_done or not (flown_m := float(stretch.step_m.sum())):
            return None
        slopes, count = len(self._radar.slopes), len(stretch.step_m)
        if not self._lag:
            wanted = min(self._apart_m * count / flown_m, (count - slopes) // 2)
            self._lag = slopes * max(1, round(wanted / slopes))
        due_m, step_m = self._due_m, flown_m / count
        while (row := math.ceil(max(due_m, 0) / step_m)) + slopes + self._lag <= count:
            row += (stretch.first + row) % slopes
            due_m = row * step_m + self._stride_m
            place_m = stretch.part(stretch.first + row, stretch.first + row + 1).places_m[0]
            row += stretch.first - first
            pair = pulses[[row, row + self._lag]].reshape(2, -1, pulses.shape[-1])[:, 0]
            if warning := self._hear(pair, place_m):
                self._is_done = True
                return warning
        self._due_m = due_m - flown_m
        return None

    def _hear(self, pair: NDArray, place_m: NDArray) -> str | None:
        if not pair.any(axis=1).all():  # a lost pulse
            return None
        pair = pair[:, max(0, pair.shape[1] - _MOST_SAMPLES) // 2 :][:, :_MOST_SAMPLES]
        self._pairs.append(np.fft.fft(pair * _hann(pair.shape[1])).astype(np.complex64))
        self._places_m.append(place_m)
        self._heard += 1
        if self._heard < _PAIRS or self._heard % (_PAIRS // 2):
            return None
        return self._judge(np.array(self._pairs, complex), np.isrealobj(pair))

    def _judge(self, pairs: NDArray, is_real: bool) -> str | None:
        """Look for a fault in the spectra `pairs[pair, (earlier, later), bin]`."""
        recent, sizes = pairs[-_PAIRS:], abs(pairs[:, 0])
        power = np.mean(abs(recent) ** 2, axis=(0, 1))
        correlation = np.mean(recent[:, 1] * recent[:, 0].conj(), axis=0)
        is_coherent = abs(correlation) > _COHERENCE * power
        is_steady = is_coherent & (np.quantile(sizes[-_PAIRS:], 0.1, axis=0) ** 2 > power / 3)
        if len(pairs) == self._pairs.maxlen:
            is_steady |= sizes.std(axis=0) < _RIPPLE * sizes.mean(axis=0)
        is_leakage = is_coherent & (abs(np.angle(correlation)) < _STILL_RAD)
        if self._radar.remove_leakage:
            is_steady &= ~is_leakage
        beat_hz = np.fft.fftfreq(len(power), 1 / self._radar.sample_rate_hz)
        range_m = self._range_m(beat_hz, is_real)
        if not is_real and self._is_mirrored(power, range_m, self._range_m(-beat_hz, False)):
            return (
                "the swath holds only noise, while the beat has echoes where it would lie with the "
                "other sign. Unless it is over water, radar.conjugate or radar.sweep is wrong: "
                "onboard tune finds which"
            )
        is_steady &= self._in_swath(range_m)
        is_steady &= ~self._is_circled(range_m)
        for at in sorted(np.flatnonzero(is_steady), key=lambda at: -power[at]):
            around = power.take(at + np.arange(-_NEAR_BINS, _NEAR_BINS + 1), mode="wrap")
            is_peak = power[at] >= around[_NEAR_BINS - 2 : _NEAR_BINS + 3].max()
            if is_peak and power[at] > _CONTRAST * np.median(around):
                cure = (
                    "It is the same in every sweep, as leakage is: set radar.remove_leakage = true"
                    if is_leakage[at]
                    else "It is no echo: look for interference, such as a switching power supply"
                )
                tone_hz = abs(beat_hz[at]) if is_real else beat_hz[at]
                return (
                    f"the beat has a steady tone near {tone_hz:.0f} Hz, which can draw a false "
                    f"line along the track at a range of {range_m[at]:.4g} m. {cure}"
                )
        return None

    def _in_swath(self, range_m: NDArray) -> NDArray:
        return (range_m >= self._image.near_m) & (range_m <= self._image.far_m)

    def _is_mirrored(self, power: NDArray, range_m: NDArray, mirrored_m: NDArray) -> bool:
        """Whether the ground's echoes are in the bins that the other sign would give the swath.

        Nearer ground is brighter in any case, so only bins that seem farther count.
        """
        height_m = np.mean([place_m[2] for place_m in self._places_m])
        own, other = (self._in_swath(each) & (each > height_m) for each in (range_m, mirrored_m))
        own, other = own & ~other, other & ~own & (range_m > mirrored_m)
        if min(own.sum(), other.sum()) < _LEAST_BINS:
            return False
        heard = np.median(power[own])
        is_quiet = heard <= _QUIET * np.quantile(power, 0.1)
        return bool(is_quiet and np.median(power[other]) > _MIRRORED * heard)

    def _is_circled(self, range_m: NDArray) -> NDArray:
        """Which ranges lie so near the centre of a turn that the same ground stays in the beam."""
        east_m, north_m, up_m = np.transpose(self._places_m)
        ground_m = np.sqrt(np.maximum(range_m**2 - up_m.mean() ** 2, 0))
        ground_m[np.isinf(ground_m)] = 0
        is_circled = np.zeros(len(range_m), bool)
        for track_m in (east_m + 1j * north_m)[-_PAIRS:], east_m + 1j * north_m:
            early, late = np.diff(track_m[[0, len(track_m) // 2, -1]])
            turn_rad, flown_m = (
                abs(np.angle(late * early.conjugate())),
                (abs(early) + abs(late)) / 2,
            )
            is_circled |= abs(flown_m - ground_m * turn_rad) < _LEAST_PASSING * flown_m
        return is_circled

    def _range_m(self, beat_hz: NDArray, is_real: bool) -> NDArray:
        """Return the range that each frequency of the samples stands for, on the first slope."""
        radar = self._radar
        sign = -1 if radar.conjugate != (radar.waveform == "stepped") else 1
        rising_hz = (sign * beat_hz - radar.shift_hz) * np.sign(radar.chirp_hz_s)
        rising_hz %= radar.sample_rate_hz
        if is_real:
            rising_hz[rising_hz > radar.sample_rate_hz / 2] = np.inf
        return (rising_hz / abs(radar.chirp_hz_s) - radar.delay_s) * SPEED_OF_LIGHT_M_S / 2
