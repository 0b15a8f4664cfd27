"""Places a dwell's echoes: Doppler gives a cone about the track, and the receivers a plane."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.monopulse import MonopulseConfig
from onboard.imaging.monopulse.plan import ACCEPTED_BEAMS
from onboard.imaging.monopulse.sharpen import Dwell, sharpened, sidelobe_level
from onboard.imaging.relief.points import as_points
from onboard.imaging.stripmap.geometry import Geometry

_SIDELOBES = 10**-3.5  # of the strongest echo at a range or a Doppler, what its sidelobes may hold
_MISMATCH_BEAMS = 0.4  # between the two azimuths, beyond which an echo is an alias
_NUDGE = 1e-6


def aside(dwell: Dwell) -> float:
    """The sine of the boresight's angle from the plane of the velocity and the antenna's up."""
    return float(dwell.axes[0] @ _square_to(dwell))


def dwell_points(config: MonopulseConfig, geometry: Geometry, dwell: Dwell, most: int) -> NDArray:
    """Of the `most` strongest echoes, those that lie within the beam."""
    radar, range_m = config.radar, geometry.grid.range_m
    cells = sharpened(dwell, radar, geometry.grid)
    power = (cells.real**2 + cells.imag**2).sum(axis=1)
    # Doppler bins that the beam does not light hold noise alone.
    noise = max(np.quantile(power.mean(axis=1), 0.2), 1e-9 * power.max()) / cells.shape[1]
    least = np.maximum(
        max(_SIDELOBES, 4 * sidelobe_level(dwell)) * power.max(axis=0),
        _SIDELOBES * power.max(axis=1, keepdims=True),
    ) + noise * (10 ** (config.monopulse.threshold_db / 10) + cells.shape[1])
    in_swath = (range_m >= geometry.swath.near_m) & (range_m <= geometry.swath.far_m)
    found = np.flatnonzero((power > least) & in_swath)
    doppler, bins = np.unravel_index(found[np.argsort(power.flat[found])[-most:]], power.shape)
    echoes, range_m = cells[doppler, :, bins].astype(complex), range_m[bins]

    speed_m_s = np.linalg.norm(dwell.velocity_m_s)
    doppler_hz = np.fft.fftfreq(len(power), 1 / radar.prf_hz)[doppler]
    cone = (dwell.velocity_m_s @ dwell.axes[0] + doppler_hz * radar.wavelength_m / 2) / speed_m_s
    per_rad = radar.wavelength_m / (2 * math.pi * config.spacing_m)
    upper, lower = np.split(echoes, 2, axis=1)
    rise = per_rad * np.angle((upper * lower.conj()).sum(axis=1))
    direction = _directions(dwell, cone, rise)

    across = direction @ dwell.axes[1]
    kept = np.maximum(abs(across), abs(rise)) < ACCEPTED_BEAMS * config.beam_rad
    if config.monopulse.channels == 4:
        lead_rad = np.angle((echoes[:, 1::2] * echoes[:, ::2].conj()).sum(axis=1))
        kept &= abs(per_rad * lead_rad - across) < _MISMATCH_BEAMS * config.beam_rad
    climb = (_directions(dwell, cone, rise + _NUDGE) - direction)[:, 2] / _NUDGE
    error_m = range_m * abs(climb) * per_rad * _phase_error_rad(cells, doppler, bins, noise)
    gain = np.exp(-4 * math.log(2) * (across**2 + rise**2)[kept] / config.beam_rad**2)
    amplitude = np.sqrt(power[doppler, bins][kept] / cells.shape[1]) / gain
    place_m = dwell.middle_m + range_m[:, None] * direction
    return as_points(place_m[kept], amplitude, range_m[kept], error_m[kept])


def _phase_error_rad(cells: NDArray, doppler: NDArray, bins: NDArray, noise: float) -> NDArray:
    """Between the upper and lower half, from the noise or else from what shares the cell.

    Echoes from two heights disturb the halves' amplitudes as much as their phases. One cell may
    hide that, so its neighbours are asked too.
    """
    steps = np.array([[0, -1, 1, 0, 0], [0, 0, 0, -1, 1]])[..., None]
    near = cells[(doppler + steps[0]) % len(cells), :, (bins + steps[1]) % cells.shape[2]]
    upper, lower = (np.linalg.norm(half, axis=-1) for half in np.split(near, 2, axis=-1))
    disturbance = np.maximum(((upper - lower) ** 2).mean(axis=0), noise)
    return np.sqrt(2 * disturbance / (upper[0] ** 2 + lower[0] ** 2))


def _directions(dwell: Dwell, cone: NDArray, rise: NDArray) -> NDArray:
    """Unit vectors with these parts along the velocity and the antenna's up, on the beam's side.

    NaN where there is none.
    """
    known = np.array([dwell.velocity_m_s / np.linalg.norm(dwell.velocity_m_s), dwell.axes[2]])
    in_plane = np.column_stack([cone, rise]) @ np.linalg.pinv(known).T
    left = 1 - (in_plane**2).sum(axis=1, keepdims=True)
    outward = np.sign(aside(dwell)) * _square_to(dwell)
    return in_plane + np.sqrt(np.where(left > 0, left, np.nan)) * outward


def _square_to(dwell: Dwell) -> NDArray:
    normal = np.cross(dwell.velocity_m_s, dwell.axes[2])
    return normal / max(float(np.linalg.norm(normal)), 1e-12)
