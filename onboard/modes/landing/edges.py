"""Finds the edges of ditches, walls and roofs where they are a whole number of cycles high.

An edge that runs along the line of sight casts no shadow, and where it is just one height of
ambiguity high the phase runs on over it. But that height grows with range. So such an edge leaves a
small, sharp step of phase, which fades evenly to nothing along the edge, and at a known rate. A rut
or a kerb that really is small keeps its size.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, maximum_filter1d, median_filter, uniform_filter

from onboard.modes.landing.interferogram import Interferogram, by_range

_STRIP_CYCLES = 0.022  # by which the step of a one-cycle edge changes from one strip to the next
_WIDEST_STRIP_CELLS = 4
_LENGTHS = 5, 8, 12  # in strips, over which a step may fade
_BEYOND = 0.75  # of that length: the edge may go on so far and still be too faint to be found
_MOST_SLANT = 1.0  # as a tangent; an edge that is more aslant shows its shadow or layover
_STRAY_ROWS = 1.5  # between the ends of neighbouring edges that are tried
_TORN_CYCLES = 0.18  # smoothing leaves so much of a step that may as well go up as down
_LARGEST_CYCLES = 0.25  # a step counts for no more
_END_SIGMAS, _SIGMAS = 3.0, 6.5
_LEAST_SHOWN = 0.2  # of the rate; smoothing leaves 0.6 of a wide edge, and less of a thin wall
_UNEVEN = 0.05  # of a fading step's energy; one that ends abruptly leaves over twice as much
_LASTING = 0.1  # of its size: a step that is still so large beyond that length has not faded
_EDGE_ROWS, _MAIN_LOBE = 9, 0.7  # an edge shows in so many rows, and its sidelobes are weaker
_CHUNK = 256  # ends that are tried at once
_NOISE_PATCH = 41, 7  # rows and strips
_QUIET_PERCENT, _QUIET_SIGMAS = 35, 0.454  # a low percentile of |noise|, which edges hardly raise


def hidden_edges(interferogram: Interferogram, lit: NDArray, cell_m: float) -> NDArray:
    """Whether each post lies on an edge that may hide whole cycles."""
    view, middle = interferogram.view, len(lit) // 2
    if len(lit) < 8 or not lit.any():
        return np.zeros(lit.shape, bool)
    # Strips of even ground range keep a straight edge straight.
    out_m, ambiguity_m = view.level_m[middle], abs(view.ambiguity_height_m[middle])
    seen = lit.any(axis=0)
    rates = abs(np.gradient(np.log(ambiguity_m))) / np.maximum(np.gradient(out_m), 1e-6)
    strip_m = _STRIP_CYCLES / max(np.median(rates[seen]), 1e-9)
    strip_m = np.clip(strip_m, cell_m, _WIDEST_STRIP_CELLS * cell_m)
    _, starts, strips, sizes = np.unique(out_m // strip_m, True, True, True)
    sharp = _steps(interferogram.cycles, lit)
    steps = np.add.reduceat(sharp, starts, axis=1) / sizes
    steps = steps.astype(np.float32)

    rows = lit.any(axis=1)
    noise = by_range(abs(steps[rows]), _QUIET_PERCENT) / _QUIET_SIGMAS
    noise = median_filter(noise, 5, mode="mirror")
    noise = maximum_filter1d(noise, 3).clip(1e-4)
    # Some stretches are noisier than others. Clipped, an edge adds little to that.
    around = uniform_filter(np.minimum(abs(steps), 3 * noise), _NOISE_PATCH) * np.sqrt(np.pi / 2)
    noise = np.maximum(noise, around)
    least = _LEAST_SHOWN * rates[starts] * strip_m
    most = _MOST_SLANT * strip_m / np.diff(interferogram.along_m[:2])[0]  # in rows a strip
    slants = np.linspace(-most, most, 2 * int(most * max(_LENGTHS) / _STRAY_ROWS) + 3)
    edges = _fading(steps, noise, least, slants)
    torn = abs(sharp) >= np.clip(_SIGMAS * noise[:, strips], _TORN_CYCLES, _LARGEST_CYCLES)
    return binary_dilation(edges[:, strips] | torn, np.ones((3, 1), bool))


def _steps(cycles: NDArray, lit: NDArray) -> NDArray:
    """The rise of phase along the track across each post, less the slope either side of it."""
    rises = np.diff(cycles, axis=0)
    rises = np.where(lit[1:] & lit[:-1], rises - np.rint(rises), np.nan)
    across = rises[1:] + rises[:-1]
    steps = np.nan_to_num(across[2:-2] - (across[4:] + across[:-4]) / 2)
    return np.pad(steps.clip(-_LARGEST_CYCLES, _LARGEST_CYCLES), ((3, 3), (0, 0)))


def _fading(steps: NDArray, noise: NDArray, least: NDArray, slants: NDArray) -> NDArray:
    """The lines along which `steps[row, strip]` fades to nothing, by at least `least` a strip."""
    size = abs(steps)
    beside = maximum_filter1d(size, _EDGE_ROWS, axis=0)
    is_end = (size == maximum_filter1d(size, 3, axis=0)) & (size > _MAIN_LOBE * beside)
    rows, strips = np.nonzero(
        is_end & (size > np.maximum(_END_SIGMAS * noise, least * _LENGTHS[0]))
    )
    reach = np.arange(round((1 + _BEYOND) * _LENGTHS[-1]) + 1)
    pad = int(slants[-1] * reach[-1]) + 1, int(reach[-1])
    margins, width = np.transpose([pad, pad]), steps.shape[1] + 2 * pad[1]
    beside, flat = (np.pad(each, margins).ravel() for each in (beside, steps))
    edges, across = np.zeros(len(flat), bool), np.rint(np.outer(slants, reach)).astype(int) * width
    for first, paths in product(range(0, len(rows), _CHUNK), (across + reach, across - reach)):
        row, strip = rows[first : first + _CHUNK], strips[first : first + _CHUNK]
        ends, sigma = ((row + pad[0]) * width + strip + pad[1])[:, None], noise[row, strip]
        values = flat[ends[..., None] + paths[:, : _LENGTHS[-1]]] * np.sign(flat[ends])[..., None]
        for length in _LENGTHS:
            # An edge runs the way that holds most of it. Any other line only slides off it.
            ramp = np.linspace(1, 0, length + 1, dtype=np.float32)[:-1]
            line = ends + paths[(values[..., :length] @ ramp).argmax(axis=1)]
            own = flat[line[:, :length]]
            height = abs(own @ ramp) / (ramp @ ramp)
            energy = height**2 * (ramp @ ramp)
            fades = (energy > (_SIGMAS * sigma) ** 2) & (height > least[strip] * length)
            fades &= np.vecdot(own, own) < (1 + _UNEVEN) * energy + length * sigma**2
            fades &= beside[line[:, length]] < height / 3 + 2 * sigma
            if length < _LENGTHS[-1]:  # a mound fades as soon, but does so both ways
                fades &= beside[2 * ends[:, 0] - line[:, _LENGTHS[0]]] > height / 2 + 2 * sigma
            line = line[:, : round((1 + _BEYOND) * length)]
            fades &= (flat[line[:, length:]] * np.sign(own[:, :1])).mean(axis=1) < height * _LASTING
            edges[line[fades]] = True
    return edges.reshape(-1, width)[pad[0] : -pad[0], pad[1] : -pad[1]]
