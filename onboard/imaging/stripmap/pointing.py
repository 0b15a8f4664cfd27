"""Where the beam of a leg is expected to point."""

import numpy as np

from onboard.config.settings import Config
from onboard.imaging.stripmap.beam import Beam

CRABS_DEG = range(-30, 31, 5)  # what `squint_deg = "auto"` rounds a leg's crab angle to
SEARCH_DEG = 12.0  # either side of that, the most that the data may move the beam
AUTO_EDGE_DEG = 48.0  # off broadside: where the two stop, since memory grows fast beyond


def planned_speed_m_s(config: Config) -> float:
    cell_m = config.radar.wavelength_m / (4 * np.sin(np.radians(config.beam_deg) / 2))
    return config.platform.speed_m_s or float(config.radar.prf_hz * cell_m / 2)


def beams(config: Config, crab_rad: float) -> tuple[Beam, Beam]:
    """The beam that is focused at first, and the one within which it may move."""
    radar = config.radar
    k_carrier, k_width = 2 / radar.wavelength_m, 1 / radar.range_cell_m
    squint_deg, half_deg = radar.stated_squint_deg, config.beam_deg / 2
    edges_deg = np.array([squint_deg - half_deg, squint_deg + half_deg])
    if radar.squint_deg == "auto":
        # A nose that points right turns an antenna on the right backward.
        squint_deg = -radar.side * np.degrees(crab_rad)
        squint_deg = min(CRABS_DEG, key=lambda rounded: abs(rounded - squint_deg))
        alias_deg = np.degrees(radar.prf_hz / planned_speed_m_s(config) / k_carrier)
        search_deg = min(SEARCH_DEG, max(min(alias_deg / 2, config.beam_deg), CRABS_DEG.step / 2))
        most_deg = max(AUTO_EDGE_DEG - half_deg, 0)
        edges_deg += np.clip(
            [squint_deg - search_deg, squint_deg + search_deg], -most_deg, most_deg
        )
        squint_deg = np.clip(squint_deg, -most_deg, most_deg)
    return (
        Beam(k_carrier, k_width, np.radians(squint_deg), np.radians(config.beam_deg)),
        Beam(k_carrier, k_width, np.radians(edges_deg.mean()), np.radians(np.ptp(edges_deg))),
    )
