"""From one dwell to the echoes in it, by Doppler beam sharpening.

An FFT over the pulses splits the beam into cells of range and Doppler. Those that hold an echo are
kept as they were measured, since the offsets that turn them into places are found from them.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from onboard.config.radar import Radar
from onboard.dsp.sizes import fft_length
from onboard.dsp.spectra import phasor
from onboard.geometry.pointing import beam_axes, body_axes
from onboard.modes.monopulse.config import MonopulseConfig
from onboard.sar.sampling import RangeGrid, Sampling

LOOKS = 2  # independent ones, in three by three tapered cells

_MAIN_LOBE_BINS = 2  # of Hann's window, either side
_SIDELOBES = 10**-3.5  # of the strongest echo at a range or a Doppler, what its sidelobes may hold
_SKIRT = 0.25  # of a neighbour: a weaker cell holds the same echo, and more noise


@dataclass(frozen=True)
class Pose:
    """The antenna half way through a dwell. Places and directions are (east, north, up)."""

    position_m: NDArray
    velocity_m_s: NDArray
    attitude_rad: NDArray  # (roll, pitch, yaw)
    aim_deg: tuple[float, float]  # azimuth and depression, on the airframe

    def axes(self) -> NDArray:
        """The antenna's unit axes, as `[(boresight, right, up), 3]`."""
        return beam_axes(body_axes(self.attitude_rad, self.velocity_m_s), *self.aim_deg)


@dataclass(frozen=True)
class Dwell:
    """The pulses at one beam position."""

    first: int
    profiles: NDArray  # [pulse, channel, range bin]
    received: NDArray  # [pulse]: False where it is lost
    moved_m: NDArray  # [pulse, 3], from the pose
    pose: Pose  # as the nav gives it
    boresight: NDArray  # as well as it is known


@dataclass(frozen=True)
class Detections:
    """The cells of one dwell that hold an echo. Arrays are `[cell, ...]`, except for `noise`."""

    pose: Pose  # as the nav gives it
    range_m: NDArray
    closing_m_s: NDArray  # from the Doppler, so known only to a multiple of the blind speed
    samples: NDArray  # [cell, channel]
    # These two are summed over the three by three cells about each.
    products: NDArray  # [cell, column of receivers]: upper times conjugate lower
    powers: NDArray  # [cell, channel]
    floor: NDArray  # the power of all channels under which an echo there is missed
    noise: NDArray  # [channel]: its power in one cell

    def weighted(self, weights: NDArray) -> "Detections":
        """The same cells, had each channel been multiplied by its complex weight."""
        weights = weights.astype(np.complex64)
        gains, (upper, lower) = abs(weights) ** 2, np.split(weights, 2)
        return replace(
            self,
            samples=self.samples * weights,
            products=self.products * (upper * lower.conj()),
            powers=self.powers * gains,
            floor=self.floor * (self.noise @ gains / self.noise.sum()),
            noise=self.noise * gains,
        )

    def leads(self, cells: slice = slice(None)) -> NDArray:
        """Phasors `[(upper, right), cell]` of the phase by which that half leads in the cell.

        With two channels the second is 0.
        """
        one = self.samples[cells].T
        if len(one) == 2:
            return np.array([one[0] * one[1].conj(), 0 * one[0]])
        return np.array([(one[:2] * one[2:].conj()).sum(0), (one[1::2] * one[::2].conj()).sum(0)])


def _sharpen_beam(dwell: Dwell, radar: Radar, grid: RangeGrid) -> NDArray:
    """Doppler beam sharpening, to `[Doppler bin, channel, range bin]` with unit gain.

    Each range bin follows the exact range history of its point on the boresight, which is thus at
    zero Doppler. That takes out the range walk, the acceleration term v² sin²α t² / 2r, and any
    manoeuvre.
    """
    range_m = np.maximum(grid.range_m, grid.step_m)
    toward_m = (dwell.moved_m @ dwell.boresight)[:, None]
    squared_m2 = (dwell.moved_m**2).sum(axis=1, keepdims=True)
    history_m = np.sqrt(range_m**2 - 2 * range_m * toward_m + squared_m2) - range_m

    walk_m = history_m[:, grid.bins // 2] + _beat_shift_m(dwell, radar)
    length = fft_length(grid.bins + min(abs(walk_m).max() / grid.step_m, grid.bins))
    spectra = fft.fft(dwell.profiles, length)
    spectra *= phasor(np.outer(walk_m, fft.fftfreq(length, grid.step_m)))[:, None]
    aligned = fft.ifft(spectra, overwrite_x=True)[..., : grid.bins]
    aligned *= (phasor(2 * history_m / radar.wavelength_m) * _window(dwell)[:, None])[:, None]
    return fft.fft(aligned, axis=0)


def _sidelobe_level(dwell: Dwell) -> float:
    """The share of a point's power that lost pulses may spread into another Doppler bin."""
    return float(abs(fft.fft(_window(dwell))[_MAIN_LOBE_BINS:-_MAIN_LOBE_BINS]).max() ** 2)


def _window(dwell: Dwell) -> NDArray:
    """Hann's window over the pulses that were received, with a sum of 1."""
    count = len(dwell.received)
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2 * dwell.received
    return (window / window.sum()).astype(np.float32)


def _beat_shift_m(dwell: Dwell, radar: Radar) -> NDArray | float:
    """The range error of an FMCW beat's Doppler shift, which alternates in a triangle sweep."""
    if not radar.is_swept:
        return 0.0
    shift_m = -(dwell.pose.velocity_m_s @ dwell.boresight) * radar.carrier_hz / radar.chirp_hz_s
    pulses = dwell.first + np.arange(len(dwell.received))
    return shift_m * (1 - 2 * (pulses % 2)) if radar.sweep == "triangle" else shift_m


def detect(config: MonopulseConfig, geometry: Sampling, dwell: Dwell, most: int) -> Detections:
    """The `most` strongest cells of a dwell that stand out of its noise and sidelobes."""
    radar, range_m = config.radar, geometry.grid.range_m
    cells = _sharpen_beam(dwell, radar, geometry.grid)
    powers = abs(cells) ** 2
    power, channels = powers.sum(axis=1), cells.shape[1]
    # Doppler bins that the beam does not light hold noise alone.
    quiet = np.sort(powers.mean(axis=2), axis=0)[len(cells) // 5]
    noise = np.maximum(quiet, 1e-9 * power.max() / channels).astype(float)
    least = noise.mean() * (10 ** (config.monopulse.threshold_db / 10) + channels)
    in_swath = (range_m >= geometry.swath.near_m) & (range_m <= geometry.swath.far_m)
    floor = least + _spread(power, _sidelobe_level(dwell))
    stands_out = (power > floor) & (power > _SKIRT * _greatest_around(power))
    found = np.flatnonzero(stands_out & in_swath)
    if len(found) > most:
        found = np.sort(found[np.argpartition(power.flat[found], -most)[-most:]])
        floor = np.maximum(floor, power.flat[found].min())
    doppler, bins = np.unravel_index(found, power.shape)
    doppler_hz = np.fft.fftfreq(len(power), 1 / radar.prf_hz)[doppler]
    samples, products, summed = _gathered(cells, doppler, bins)
    return Detections(
        pose=dwell.pose,
        range_m=range_m[bins],
        closing_m_s=dwell.pose.velocity_m_s @ dwell.boresight + doppler_hz * radar.wavelength_m / 2,
        samples=samples,
        products=products,
        powers=summed,
        floor=floor[doppler, bins],
        noise=noise,
    )


def _gathered(cells: NDArray, doppler: NDArray, bins: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The `samples`, `products` and `powers` of some cells, as in `Detections`.

    They are stored so that sums over the channels are quick. Doppler wraps round, and range ends.
    """
    count, channels, length = cells.shape
    half, starts = channels // 2, np.arange(channels)[:, None] * length
    products = np.zeros((half, len(bins)), cells.dtype)
    powers = np.zeros((channels, len(bins)), cells.real.dtype)
    rows = [starts + (doppler + side) % count * channels * length for side in (-1, 1, 0)]
    for column in np.maximum(bins - 1, 0), np.minimum(bins + 1, length - 1), bins:
        for row in rows:
            samples = cells.take(row + column)  # the last are the cells' own
            products += samples[:half] * samples[half:].conj()
            powers += abs(samples) ** 2
    return samples.T, products.T, powers.T


def _spread(power: NDArray, doppler_sidelobes: float) -> NDArray:
    """What stronger echoes may have spread into each cell."""
    return np.maximum(
        max(_SIDELOBES, 4 * doppler_sidelobes) * power.max(axis=0),
        _SIDELOBES * power.max(axis=1, keepdims=True),
    )


def _greatest_around(power: NDArray) -> NDArray:
    """The greatest of the three by three cells about each, in `[Doppler, range]`."""
    rows = np.concatenate([power[-1:], power, power[:1]])  # Doppler wraps round
    rows = np.maximum(np.maximum(rows[:-2], power), rows[2:])
    # One flat run is far quicker. It spoils only the first and last range bins, as a wrap would.
    flat = rows.reshape(-1)
    np.maximum(np.maximum(flat[:-2], flat[2:]), flat[1:-1], out=flat[1:-1])
    return rows
