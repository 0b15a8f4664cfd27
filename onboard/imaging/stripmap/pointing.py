"""Where the beam of a leg is expected to point."""

from dataclasses import replace

import numpy as np

from onboard.config.settings import MAX_ANGLE_DEG, Config
from onboard.coordinates.leg import Leg
from onboard.imaging.spectra import taper
from onboard.imaging.stripmap.beam import EDGE, Beam

CRABS_DEG = range(-45, 46, 5)  # what `squint_deg = "auto"` rounds a leg's crab angle to
SEARCH_DEG = 12.0  # either side of that, the most that the data may move the beam


def planned_speed_m_s(config: Config) -> float:
    cell_m = config.radar.wavelength_m / (4 * np.sin(np.radians(config.beam_deg) / 2))
    return config.platform.speed_m_s or float(config.radar.prf_hz * cell_m / 2)


def planned_leg(config: Config) -> Leg:
    """What a step prepares for, and loads its kernels on, before the first real leg."""
    return Leg(height_m=config.platform.height_m or 0.0, speed_m_s=planned_speed_m_s(config))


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
        most_deg = min(radar.max_squint_deg, MAX_ANGLE_DEG - half_deg)
        squint_deg = np.clip(squint_deg, -most_deg, most_deg)
        alias_deg = np.degrees(radar.prf_hz / planned_speed_m_s(config) / k_carrier)
        search_deg = min(SEARCH_DEG, max(min(alias_deg / 2, config.beam_deg), CRABS_DEG.step / 2))
        edges_deg += np.clip(
            [squint_deg - search_deg, squint_deg + search_deg], -most_deg, most_deg
        )
    squint_rad, width_rad = np.radians([squint_deg, config.beam_deg])
    first = Beam(k_carrier, k_width, squint_rad, width_rad, config.image.window)
    squint_rad, width_rad = np.radians([edges_deg.mean(), np.ptp(edges_deg)])
    return first, replace(first, squint_rad=squint_rad, width_rad=width_rad)


def narrowing_gain(config: Config, beam_fraction: float) -> float:
    """Keeps ground as bright under part of the beam, whose middle the antenna lights best."""
    if beam_fraction == 1 or not config.antenna.beamwidth_deg:
        return 1.0
    across = np.linspace(-0.5, 0.5, 65)
    off_centre = np.outer([1, beam_fraction], across) * config.beam_deg
    two_way = np.exp(-8 * np.log(2) * (off_centre / config.antenna.beamwidth_deg) ** 2)
    whole, part = two_way @ taper(config.image.window, across, EDGE) ** 2
    return float(np.sqrt(whole / part))


def crab_warnings(config: Config, leg: Leg) -> list[str]:
    radar, crab_deg = config.radar, abs(np.degrees(leg.crab_rad))
    if radar.squint_deg != "auto" or round(crab_deg) <= radar.max_squint_deg:
        return []
    return [
        f"leg {leg.number} crabs by {crab_deg:.0f}°, and the beam follows only to "
        f"radar.max_squint_deg = {radar.max_squint_deg:g}: raise it, or expect a dim image"
    ]
