"""Picks the patches of an image that say most about its focus, and extracts their phase histories.

A patch is a short run of cells along the track, best with bright beside dark. Its phase history is
its echo through the aperture, less the phase that a true track would give, so the history's
spectrum is the patch's image. It is sampled evenly in the sine of the angle, so that the cells
either side of the middle are in focus too.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.dsp import fft, lanes
from onboard.dsp.lanes import fill_phasors
from onboard.dsp.sizes import LANES
from onboard.sar import presum
from onboard.sar.beam import Beam
from onboard.sar.sampling import Sampling

_REACH = 6  # multilooked rows either side of a patch's middle; the averaging tames speckle
_DARKEST = 0.01  # of a patch's mean power: what is darker still adds no contrast
_FAINTEST = 1e-7  # of the brightest pixel: below it lies the filters' own leakage
_SIDELOBE = 2.0  # weaker than this over the square of its distance in cells, it may be a sidelobe
_SIDELOBE_CELLS = (3, 40)  # the distances between which that holds
_FEW, _DULL = 8, 0.25  # with less than this share of the best few's contrast, a patch is only noise

_TAPER = 0.08  # of the aperture at either end, so that sidelobes do not pass for blur
_PARTS = 16  # of a history, over each of which speckle averages out
_LEAST_HEARD, _WELL_HEARD = 0.35, 0.6  # of the aperture
_GHOSTLY = 0.1  # of the strongest history's amplitude: its ghosts are fainter
_GROUND_PATCHES = 24  # so many faint ones that are well heard are the ground itself

_BANDS = 48  # over the spectrum: enough for the beam's edges
_FLOOR = 1e-3  # of the strongest band: what is weaker is raised no further


def pick_patches(
    block: NDArray, width: int, patch_lines: int, columns_per_cell: float, most: int
) -> tuple[NDArray, NDArray]:
    """Rows and fractional columns of the circular `block[:, :width]`, by falling contrast."""
    lines_per_row = max(patch_lines // (2 * _REACH), 2)
    power = _multilooked_power(block, width, lines_per_row)
    power /= power.max() or 1
    around = np.pad(power, ((_REACH, _REACH), (0, 0)), "wrap")
    mean, brightest = _mean_and_peak(around)

    # A column beside a point shows it with a false curvature, so only crests in range will do.
    crest = (power == brightest) & (mean > _FAINTEST)
    crest[:, 1:-1] &= (mean[:, 1:-1] > mean[:, :-2]) & (mean[:, 1:-1] >= mean[:, 2:])
    crest[:, [0, -1]] = False
    rows, columns = np.divmod(np.flatnonzero(crest), width)
    shares = around[rows + np.arange(2 * _REACH + 1)[:, None], columns] / mean[rows, columns]
    contrast = -np.log((shares + _DARKEST) / (1 + _DARKEST)).mean(axis=0)
    order = np.argsort(-contrast, kind="stable")
    best = order[_not_sidelobes(mean, rows[order], columns[order], columns_per_cell, most)]
    best = best[contrast[best] >= _DULL * contrast[best[:_FEW]].min(initial=np.inf)]
    rows, columns = rows[best], columns[best]

    before, at, after = (mean[rows, columns + side].astype(float) ** 0.5 for side in (-1, 0, 1))
    between = (after - before) / (2 * (2 * at - before - after))
    return (rows + 0.5) * lines_per_row - 0.5, columns + between


@njit(cache=True, nogil=True)
def _multilooked_power(block: NDArray, width: int, lines_per_row: int) -> NDArray:
    power = np.zeros((len(block) // lines_per_row, width), np.float32)
    for line in range(len(power) * lines_per_row):
        row, values = power[line // lines_per_row], block[line]
        for column in range(width):
            value = values[column]
            row[column] += value.real * value.real + value.imag * value.imag
    return power


@njit(cache=True, nogil=True, fastmath=True)
def _mean_and_peak(around: NDArray) -> tuple[NDArray, NDArray]:
    """Over the rows of a patch, for each row of `around` that has `_REACH` more either side."""
    shape = len(around) - 2 * _REACH, around.shape[1]
    mean, peak = np.empty(shape, np.float32), np.empty(shape, np.float32)
    for row in range(len(mean)):
        for column in range(mean.shape[1]):
            total = most = np.float32(0)
            for shift in range(2 * _REACH + 1):
                total += around[row + shift, column]
                most = max(most, around[row + shift, column])
            mean[row, column], peak[row, column] = total / np.float32(2 * _REACH + 1), most
    return mean, peak


@njit(cache=True, nogil=True)
def _not_sidelobes(
    mean: NDArray, rows: NDArray, columns: NDArray, columns_per_cell: float, most: int
) -> NDArray:
    """The indices of the first `most` places that no brighter neighbour explains."""
    kept = np.zeros(len(rows), np.bool_)
    nearest, farthest = _SIDELOBE_CELLS
    reach = int(farthest * columns_per_cell)
    for index in range(len(rows)):
        row, column, spilt = rows[index], columns[index], 0.0
        for other in range(max(column - reach, 0), min(column + reach + 1, mean.shape[1])):
            share = _SIDELOBE / max(abs(other - column) / columns_per_cell, nearest) ** 2
            for shift in (-_REACH, 0, _REACH):
                spilt = max(spilt, share * mean[(row + shift) % len(mean), other])
        kept[index] = mean[row, column] > spilt
        most -= kept[index]
        if most <= 0:
            break
    return np.flatnonzero(kept)


class Histories(NamedTuple):
    """The phase histories of some patches, and where they come from."""

    samples: NDArray  # [sample, patch], complex64, of mean power 1
    rows: NDArray  # [sample, patch]: where in the block each was taken
    range_m: NDArray  # [patch], at closest approach
    range_cells: NDArray  # the same in resolution cells
    closest_rows: NDArray  # [patch]: where in the block the antenna passed it


def phase_histories(
    sampling: Sampling, beam: Beam, lines: NDArray, rows: NDArray, range_m: NDArray, count: int
) -> Histories:
    """`count` samples for each patch at `rows` of the circular image that `lines` gave.

    Patches without an echo of their own are left out.
    """
    step_m, grid = sampling.line_step_m, sampling.grid
    lead = range_m * np.tan(beam.squint_rad) / step_m
    rows = (rows - lead) % len(lines) + lead  # the lap on which most of the aperture is here
    sines = np.sin(beam.squint_rad + beam.width_rad * np.array([0.5, -0.5]))
    tangents = np.tan(np.arcsin(np.linspace(sines[0], sines[1], count + 1)))
    edges = rows[:, None] - np.outer(range_m / step_m, tangents)
    samples = np.zeros((count, len(rows)), np.complex64)
    scales = step_m, grid.first_m, 1 / grid.step_m, beam.k_carrier
    _sum_histories(lines, rows, range_m, edges, scales, samples)

    middles = (edges[:, 1:] + edges[:, :-1]).T / 2
    taken = np.flatnonzero(lines[:, lines.shape[1] // 2])
    first, last = taken[[0, -1]] if len(taken) else (0, 0)
    inside = np.minimum(
        middles - np.maximum(edges[:, 0], first), np.minimum(edges[:, -1], last) - middles
    )
    samples *= np.sin(np.pi / 2 * np.clip(inside / (_TAPER * np.ptp(edges, axis=1)), 0, 1))
    size = np.sqrt(np.mean(np.square(abs(samples), dtype=float), axis=0))
    heard = _not_ghosts(samples, size)
    samples /= np.where(heard, size, 1)
    range_m, cell_m = range_m[heard], sampling.config.radar.range_cell_m
    return Histories(samples[:, heard], middles[:, heard], range_m, range_m / cell_m, rows[heard])


def _not_ghosts(samples: NDArray, size: NDArray) -> NDArray:
    """Which histories, of RMS amplitude `size`, are the echo of their own patch.

    A ghost is the echo of a bright point elsewhere, where that crosses the patch's path or the
    block cuts it off, so it is brief or faint. On dark ground ghosts outnumber the true points. A
    wrong track can sharpen them, and those of one point confirm each other from range to range.
    """
    share, faint = _heard_share(samples), size < _GHOSTLY * size.max(initial=0)
    ground_echoes = np.count_nonzero(faint & (share > _WELL_HEARD)) >= _GROUND_PATCHES
    return (share > _LEAST_HEARD) & (ground_echoes | ~faint)


def _heard_share(samples: NDArray) -> NDArray:
    """The share of each history that holds its power: 1 if that is even, and 0 if it has none."""
    starts = np.arange(_PARTS) * len(samples) // _PARTS
    power = np.add.reduceat(np.square(abs(samples), dtype=float), starts)
    return power.sum(axis=0) ** 2 / (_PARTS * np.square(power).sum(axis=0) + 1e-300)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _sum_histories(
    lines: NDArray,
    rows: NDArray,
    range_m: NDArray,
    edges: NDArray,
    scales: tuple[float, float, float, float],
    out: NDArray,
) -> None:
    """Each sample is the plain sum of the lines between two edges, which keeps clutter white."""
    step_m, first_m, bins_per_m, k_carrier = scales
    (count, bins), flat = lines.shape, lines.reshape(-1).view(np.float32)
    places, cycles = np.empty(count, np.float32), np.empty(count, np.float32)
    phasors, sums = np.empty(count, np.complex64), np.zeros(count + 2, np.complex128)
    for patch in range(len(rows)):
        first = min(max(int(edges[patch, 0]), 0), count)
        length = max(min(int(edges[patch, -1]) + 2, count) - first, 0)
        for index in range(length):
            slant_m = np.sqrt(range_m[patch] ** 2 + ((first + index - rows[patch]) * step_m) ** 2)
            places[index] = min(max((slant_m - first_m) * bins_per_m, 1.0), bins - 3.0)
            cycles[index] = slant_m * k_carrier - np.floor(slant_m * k_carrier)
        fill_phasors(cycles[:length], np.float32(1), phasors)
        total = 0j
        for index in range(length):
            total += _between(flat, (first + index) * bins, places[index]) * phasors[index]
            sums[index + 1] = total
        before = 0j
        for edge in range(edges.shape[1]):
            at = min(max(edges[patch, edge] + 0.5 - first, 0.0), length)
            whole = int(at)
            total = sums[whole] + (sums[whole + 1] - sums[whole]) * (at - whole)
            if edge:
                out[edge - 1, patch] = total - before
            before = total


@njit(inline="always")
def _between(parts: NDArray, line_start: int, place: np.float32) -> np.complex64:
    """Keys's cubic, with the sharpness that suits a band which nearly fills the bins."""
    x = place - np.floor(place)
    y, at = np.float32(1) - x, 2 * (line_start + int(place) - 1)
    both = x * y
    real = imaginary = np.float32(0)
    for weight in (-both * y, y + both * y, x + both * x, -both * x):
        real += weight * parts[np.uintp(at)]
        imaginary += weight * parts[np.uintp(at + 1)]
        at += 2
    return np.complex64(complex(real, imaginary))


def flattened_lines(spectra: NDArray, is_flown: NDArray) -> NDArray:
    """Turn Doppler `spectra` into lines without the beam's shape, in place and to no set scale.

    As the beam sweeps over a patch, first one end is the brighter and then the other. That is just
    like a drift of the image, the same in every patch, and would be taken for an error. Lines that
    were not flown are left zero.
    """
    count, bins = spectra.shape
    power, reach = _power(spectra), count // _BANDS + 1
    power = np.convolve(np.pad(power, reach, "wrap"), np.hanning(2 * reach + 1), "valid")
    gains = (power / (power.max() or 1) + _FLOOR) ** -0.5 / count
    presum.scale(spectra, gains.astype(np.complex64), spectra)
    fft.transform_columns(spectra, 0, bins, True, fft.plan(count), fft.strip_for(count))
    spectra[~is_flown] = 0
    return spectra


def _power(spectra: NDArray) -> NDArray:
    """The power of each row. Every lane of ranges weighs the same, or the brightest would rule."""
    power = _lane_power(spectra)
    totals = power.sum(axis=0)
    heard = np.isfinite(totals) & (totals > 0)
    return power[:, heard] @ (1 / totals[heard])


@njit(cache=True, nogil=True)
def _lane_power(spectra: NDArray) -> NDArray:
    power = np.empty((len(spectra), spectra.shape[1] // LANES))
    for row in range(len(power)):
        spectrum = spectra[row]
        for lane in range(power.shape[1]):
            values = lanes.load(spectrum, lane * LANES)
            squares = lanes.total(lanes.by_parts(values, values))
            power[row, lane] = squares.real + squares.imag
    return power
