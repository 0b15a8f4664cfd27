"""The model of a radiometer's scan, and what can be done to a frame without inverting it.

The model blurs the scene with the beam, keeps the scanned lines, and passes each through the output
filter, whose smear is called the lag. A beam is a grid of gains: odd in size, centred, one scan
step to a cell, and summing to 1.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from onboard.config.scan import PassiveScan
from onboard.dsp.least_squares import Observation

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
    """The cells from the middle to the edge of the grid that holds a beam of this width."""
    return math.ceil(_REACH * width_cells)


def radii(reach: int) -> NDArray:
    """The distance of each cell of a beam's grid from the middle one."""
    offsets = np.arange(-reach, reach + 1)
    return np.hypot.outer(offsets, offsets)


def shaped_beam(width_cells: float, shape: str = "gaussian") -> NDArray:
    """A round beam of one of `SHAPES`, with this half-power width."""
    gain = SHAPES[shape](radii(reach_cells(width_cells)) / width_cells)
    return gain / gain.sum()


def _separable_terms(beam: NDArray) -> tuple[NDArray, NDArray]:
    """`down[term, row]` and `across[term, column]`, whose outer products sum to the beam."""
    down, strengths, across = np.linalg.svd(beam, full_matrices=False)
    count = min(np.count_nonzero(strengths > _LEAST_TERM * strengths[0]), MOST_TERMS)
    down, across = (down * strengths).T[:count], across[:count]
    return down / (down.sum(axis=1) @ across.sum(axis=1)), across


@dataclass(frozen=True)
class Sweeps:
    """The lines that one antenna scanned in one direction."""

    lines: NDArray  # the scene's rows, or its columns if `upright`
    samples: NDArray  # [line, place along it]
    lag: NDArray  # [sample, place]: the output filter
    upright: bool


def sweeps(scan: PassiveScan, frame: NDArray) -> Iterator[Sweeps]:
    """Split a frame by antenna and by the direction in which its lines were scanned."""
    lines, lag = np.arange(0, scan.rows, scan.row_step), _lag_matrix(scan.columns, scan.lag_share)
    for antenna, every in _groups(scan):
        way = lag[::-1, ::-1] if every.start else lag
        yield Sweeps(lines[every], by_antenna(scan, frame)[antenna, every], way, antenna == 1)


def by_antenna(scan: PassiveScan, frame: NDArray) -> NDArray:
    """A frame as `[antenna, line, place along it]`, even with one antenna."""
    return frame.reshape(scan.antennas, scan.scanned_rows, scan.columns)


def _groups(scan: PassiveScan) -> list[tuple[int, slice]]:
    """The antenna and the scanned lines of each group of sweeps."""
    ways = 2 if scan.back_and_forth and scan.scanned_rows > 1 else 1
    return [(one, slice(way, None, ways)) for one in range(scan.antennas) for way in range(ways)]


def parted(scan: PassiveScan, frame: NDArray) -> list[NDArray]:
    """Split a frame's samples into groups, in the layout of its `observations`."""
    lines = by_antenna(scan, frame)
    return [lines[1, every].T if antenna else lines[0, every] for antenna, every in _groups(scan)]


def joined(scan: PassiveScan, parts: list[NDArray]) -> NDArray:
    """Put the groups that `parted` made back together as a frame."""
    frame = np.empty((scan.antennas, scan.scanned_rows, scan.columns))
    for view, part in zip(parted(scan, frame), parts, strict=True):
        view[...] = part
    return frame if scan.antennas > 1 else frame[0]


def in_turn(scan: PassiveScan, frame: NDArray) -> NDArray:
    """A copy with each line in the order in which it was measured. It is its own inverse."""
    frame = frame.copy()
    if scan.back_and_forth:
        frame[..., 1::2, :] = frame[..., 1::2, ::-1]
    return frame


def lag_power(scan: PassiveScan, along_rad: NDArray) -> NDArray:
    """The share of a wave's power that the output filter passes, by its phase step along a line."""
    return (1 - scan.lag_share) ** 2 / abs(1 - scan.lag_share * np.exp(1j * along_rad)) ** 2


def _lag_matrix(size: int, share: float) -> NDArray:
    """The output filter y[n] = share · y[n − 1] + (1 − share) · x[n], settled at the start."""
    age = np.subtract.outer(np.arange(size), np.arange(size))
    lag = np.tril(share ** abs(age))
    lag[:, 1:] *= 1 - share
    return np.where(lag > 1e-12, lag, 0)  # tiny numbers make slow products


def observations(
    scan: PassiveScan, frame: NDArray, beam: NDArray, margin: int
) -> Iterator[Observation]:
    """The model of each group of sweeps, as separable operators with their samples.

    They act on a scene that goes on for `margin` cells round the frame, and is constant beyond.
    """
    down_taps, across_taps = _separable_terms(beam)
    down, across = _blur(down_taps, scan.rows, margin), _blur(across_taps, scan.columns, margin)
    for sweep in sweeps(scan, frame):
        if sweep.upright:
            yield Observation(sweep.lag @ down, across[:, sweep.lines], sweep.samples.T)
        else:
            yield Observation(down[:, sweep.lines], sweep.lag @ across, sweep.samples)


def _blur(taps: NDArray, size: int, margin: int) -> NDArray:
    places, whole = np.arange(size), size + 2 * margin
    blur = np.zeros((len(taps), size, whole))
    for offset, tap in enumerate(taps.T, margin - taps.shape[1] // 2):
        blur[:, places, np.clip(places + offset, 0, whole - 1)] += tap[:, None]
    return blur


def filled(scan: PassiveScan, frame: NDArray) -> NDArray:
    """The frame as `[row, column]`, interpolated between its samples. At least one is measured."""
    grids = np.full((scan.antennas, scan.rows, scan.columns), np.nan)
    grids[:, :: scan.row_step] = frame
    if scan.antennas == 1:
        return _spread(grids[0])
    # Each antenna's lines correct what is interpolated between the other's.
    guesses = []
    for own, other in (grids, grids[::-1]):
        guess = np.nan_to_num(_spread(own))
        guesses.append(guess + np.nan_to_num(_spread(other - guess.T)).T)
    return (guesses[0] + guesses[1].T) / 2


def _spread(grid: NDArray) -> NDArray:
    """Interpolate along the scanned lines, and then between them."""
    return bridged(bridged(grid).T).T


def bridged(lines: NDArray) -> NDArray:
    """A copy with each line interpolated across its gaps."""
    lines, places = lines.copy(), np.arange(lines.shape[1])
    known = np.isfinite(lines)
    for at in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        lines[at] = np.interp(places, places[known[at]], lines[at, known[at]])
    return lines


def without_lag(scan: PassiveScan, frame: NDArray) -> NDArray:
    """Invert the output filter exactly. The result is noisier, and unknown just after a gap."""
    if not (share := scan.lag_share):
        return frame
    before = np.concatenate([frame[..., :1], frame[..., :-1]], axis=-1)
    if scan.back_and_forth:
        before[..., 1::2, :-1], before[..., 1::2, -1] = frame[..., 1::2, 1:], frame[..., 1::2, -1]
    return (frame - share * before) / (1 - share)
