"""Beams as grids of gain: odd in size, centred, one scan step to a cell, and summing to 1."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special

_REACH = 1.5  # beamwidths from the middle to the grid's edge
_LEAST_TERM = 2e-3  # of the strongest separable term
MOST_TERMS = 6


def _airy(radius: NDArray) -> NDArray:
    phase = np.maximum(3.2327 * radius, 1e-9)
    return (2 * special.j1(phase) / phase) ** 2


# Gain against the angle in half-power widths.
SHAPES: dict[str, Callable[[NDArray], NDArray]] = {
    "gaussian": lambda radius: np.exp(-4 * math.log(2) * radius**2),
    "airy": _airy,
    "cosine": lambda radius: np.cos(np.pi / 2 * np.minimum(radius, 1)) ** 2,
}


def reach_cells(width_cells: float) -> int:
    return math.ceil(_REACH * width_cells)


def radii(reach: int) -> NDArray:
    """Of each cell from the middle one."""
    offsets = np.arange(-reach, reach + 1)
    return np.hypot.outer(offsets, offsets)


def shaped_beam(width_cells: float, shape: str = "gaussian") -> NDArray:
    gain = SHAPES[shape](radii(reach_cells(width_cells)) / width_cells)
    return gain / gain.sum()


def separable_terms(beam: NDArray) -> tuple[NDArray, NDArray]:
    """`down[term, row]` and `across[term, column]`, whose outer products sum to the beam."""
    down, strengths, across = np.linalg.svd(beam, full_matrices=False)
    count = min(np.count_nonzero(strengths > _LEAST_TERM * strengths[0]), MOST_TERMS)
    down, across = (down * strengths).T[:count], across[:count]
    return down / (down.sum(axis=1) @ across.sum(axis=1)), across
