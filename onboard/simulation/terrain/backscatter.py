"""How bright bare ground is at millimetre waves.

The semi-empirical model and the surfaces are those in Baskakov, Chernoyarov, Komarov and
Mikhailov, Radiotekhnika i Elektronika 64(6), 2019, doi:10.1134/S0033849419060019.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Surface(NamedTuple):
    roughness_m: float  # RMS
    permittivity: complex


SURFACES = {
    "ploughed": Surface(7.77e-3, 5.9 + 3.5j),
    "sand": Surface(2.62e-3, 3.1 + 0.3j),
    "concrete": Surface(0.34e-3, 2.5 + 0.65j),
    "wet-asphalt": Surface(0.34e-3, 7.4 + 4.8j),
    "asphalt": Surface(1.5e-3, 2.5 + 0.65j),
    "water": Surface(0.0, 19 + 29j),  # calm, so it mirrors everything away
}


def backscatter(
    surface: Surface, incidence_rad: NDArray, wavelength_m: float, polarisation: str
) -> NDArray:
    """Radar cross-section for each square metre of the surface."""
    rough, permittivity = 2 * np.pi / wavelength_m * surface.roughness_m, surface.permittivity
    cosine, sine = np.cos(incidence_rad), np.sin(incidence_rad)
    inside = np.sqrt(permittivity - sine**2)
    fresnel = _reflected(cosine, inside) + _reflected(permittivity * cosine, inside)
    nadir = _reflected(np.ones(1), np.sqrt([permittivity]))
    steepness = 3.5 + np.arctan(10 * (1.64 - rough)) / np.pi
    root = 1 - (2 * incidence_rad / np.pi) ** (1 / (3 * nadir)) * np.exp(-0.4 * rough)
    vertical = -2.2 * np.expm1(-0.2 * rough) * cosine**steepness * fresnel / np.maximum(root, 1e-9)
    crossed = -0.23 * np.sqrt(nadir) * np.expm1(-0.5 * rough * sine)
    return vertical * {"vv": 1.0, "hh": root**2, "hv": crossed}[polarisation]


def _reflected(one: NDArray, other: NDArray) -> NDArray:
    return abs((one - other) / (one + other)) ** 2
