"""Finds the beam from a frame of a scene whose temperatures are known."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import linalg

from onboard.config.tables.scan import PassiveScan
from onboard.imaging.radiometer.beams import radii, reach_cells
from onboard.imaging.radiometer.raster import sweeps

MAX_BEAM_CELLS = 12  # the unknowns grow as its square, and their equations as its fourth power


def fitted_beam(scan: PassiveScan, frame: NDArray, scene_k: NDArray, symmetric: bool) -> NDArray:
    """By least squares, as smooth as the noise calls for. NaN if the frame does not show it."""
    reach = reach_cells(scan.beam_cells)
    side = 2 * reach + 1
    normal, evidence = _equations(scan, frame, scene_k, reach)
    # The beam is a sum of these shapes, with weights whose prior is white.
    shapes = _rings(reach) if symmetric else _waves(side)
    gains, turn = linalg.eigh(shapes.T @ normal @ shapes)
    gains, evidence = np.maximum(gains, 0), turn.T @ (shapes.T @ evidence)
    if not gains[-1]:
        return np.full((side, side), np.nan)
    penalties = gains[-1] * np.logspace(-12, 0, 49)[:, None]
    noise = max(scan.noise_k, 1e-3 * scene_k.std()) ** 2
    surprise = np.log1p(gains / penalties) - evidence**2 / (gains + penalties) / noise
    weights = evidence / (gains + penalties[surprise.sum(axis=1).argmin()])
    beam = (shapes @ (turn @ weights)).reshape(side, side)
    # In kelvin on both sides, a beam sums to 1: far from that, this is another scene.
    return beam / beam.sum() if 0.5 < beam.sum() < 2 else np.full_like(beam, np.nan)


def _equations(
    scan: PassiveScan, frame: NDArray, scene_k: NDArray, reach: int
) -> tuple[NDArray, NDArray]:
    """The normal equations, from samples whose beam lies on the known scene."""
    side, mean_k = 2 * reach + 1, scene_k.mean()
    windows = sliding_window_view(np.pad(scene_k - mean_k, reach, "edge"), (side, side))
    normal, evidence, level = np.zeros((side**2, side**2)), np.zeros(side**2), np.zeros(side**2)
    count, total_k = 0, 0.0
    for sweep in sweeps(scan, frame):
        for line, samples in zip(sweep.lines, sweep.samples, strict=True):
            used = np.isfinite(samples)
            used[:reach] = used[-reach:] = False
            if reach <= line < scan.rows - reach:
                seen = windows[:, line] if sweep.upright else windows[line]
                design = sweep.lag[used] @ seen.reshape(len(samples), -1)
                normal += design.T @ design
                evidence += design.T @ samples[used]
                level += design.sum(axis=0)
                count, total_k = count + len(design), total_k + float(samples[used].sum())
    level /= max(count, 1)  # taking out the means allows for an offset in the calibration
    return normal - count * np.outer(level, level), evidence - total_k * level


def _waves(side: int) -> NDArray:
    """Sines that vanish just outside the grid, each the weaker the more it bends."""
    orders = np.arange(1, side + 1)
    sines = np.sin(np.pi * np.outer(orders, orders) / (side + 1))
    return np.kron(sines, sines) / (16 + np.add.outer(orders**2, orders**2).ravel()) ** 2


def _rings(reach: int) -> NDArray:
    """The same, as functions of the radius alone."""
    radius, orders = np.minimum(radii(reach).ravel() / (reach + 1), 1), np.arange(reach + 1) + 0.5
    return np.cos(np.pi * np.outer(radius, orders)) / (4 + orders**2) ** 2
