"""The radar equation, for a focused image."""

import math

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.landing import LandingConfig
from onboard.simulation.beam import beam_of
from onboard.simulation.terrain.backscatter import SURFACES, backscatter

ASSUMED_DB = 20.0  # of the ground at mid-swath over the noise, where no power is stated
_THERMAL_J = 1.380649e-23 * 290


class Link:
    """Ratios of power to noise. A place is its slant range and its angle from nadir."""

    def __init__(self, config: LandingConfig, height_m: float, speed_m_s: float) -> None:
        self._config, self._height_m = config, height_m
        radar, table = config.radar, config.link_budget
        self.middle_m = (max(config.image.near_m, height_m) + config.image.far_m) / 2
        energy_j = (table.power_w or 1.0) * (radar.pulse_s or 1 / radar.bandwidth_hz)
        gain = 10 ** ((2 * table.gain_db - table.noise_figure_db - table.loss_db) / 10)
        one_pulse_m2 = energy_j * gain * radar.wavelength_m**2 / (4 * np.pi) ** 3 / _THERMAL_J
        self._strength_m = one_pulse_m2 * math.radians(config.beam_deg) * radar.prf_hz / speed_m_s
        if table.power_w is None:
            self._strength_m *= 10 ** (ASSUMED_DB / 10) / self.ground(np.array([self.middle_m]))[0]

    def point(self, range_m: NDArray, look_rad: NDArray) -> NDArray:
        """Of 1 m², were it lit evenly along the whole aperture."""
        antenna, strength = self._config.antenna, self._strength_m / range_m**3
        if antenna.elevation_beamwidth_deg is None or antenna.depression_deg is None:
            return strength
        off = (90 - np.degrees(look_rad) - antenna.depression_deg) / antenna.elevation_beamwidth_deg
        return strength * np.exp(-np.minimum(8 * math.log(2) * off**2, 50))

    def backscatter(self, range_m: NDArray) -> NDArray:
        """Of level ground."""
        config, look_rad = self._config, np.arccos(self._height_m / range_m)
        surface, polarisation = SURFACES[config.terrain.surface], config.link_budget.polarisation
        return backscatter(surface, look_rad, config.radar.wavelength_m, polarisation)

    def ground(self, range_m: NDArray) -> NDArray:
        """Of a resolution cell of level ground."""
        radar, beam_rad = self._config.radar, math.radians(self._config.beam_deg)
        look_rad = np.arccos(self._height_m / range_m)
        cell_m2 = radar.range_cell_m / np.sin(look_rad) * radar.wavelength_m / (2 * beam_rad)
        off_rad = (np.arange(32) + 0.5) / 32 * beam_rad / 2
        to_null = np.tan(off_rad / 2) / math.tan(beam_of(self._config).null_rad / 2)
        lit = np.mean(np.maximum(1 - to_null**2, 0) ** 4)
        return self.point(range_m, look_rad) * self.backscatter(range_m) * cell_m2 * lit
