"""The bank of matched filters, which focuses a block of lines into a block of the SLC.

The swath is cut into range bands. After an FFT along the track, each band of each Doppler row gets
a short filter along range, and an inverse FFT gives the image. This is the range-Doppler algorithm,
with range cell migration correction (RCMC), secondary range compression and azimuth compression all
in one filter. See Cumming and Wong, "Digital Processing of Synthetic Aperture Radar Data", chapter
6.

The matched filter of a band centred on R is exp(j2πR(ky - k₀)), with ky = √(k² - kx²). Nearly all
of that is a delay, the band's migration in that row. Whole bins of it are an index, and what
remains fits a couple of dozen taps, which are found by least squares over the band. Phasors then
remove the residual phase of the bins either side of R.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from onboard.config.radar import SPEED_OF_LIGHT_M_S
from onboard.dsp import fft, lanes
from onboard.dsp.sizes import LANES, whole_lanes
from onboard.dsp.spectra import phasor, taper
from onboard.sar import presum
from onboard.sar.beam import EDGE, Beam
from onboard.sar.sampling import INTERPOLATION_TAPS, Sampling

_DESIGN_VALUES = 1 << 16  # at a time: keeps the float64 temporaries in the cache
_RIDGE = 1e-5  # holds down the gain between the band and its aliases, where any gain would fit

_UNROLLED = 4  # taps in one turn of the inner loop
_OTHER_STAGES_CORES = 2
_MAX_THREADS = 4


@dataclass(frozen=True)
class Recipe:
    """All that a bank depends on besides the sampling grid."""

    beam: Beam
    filters: int
    lines: int
    speed_m_s: float
    tilts_rad: tuple[float, ...] = (0.0,)  # [band], or one for all: its squint less the beam's

    @property
    def span(self) -> Beam:
        """The beam that holds every band's."""
        return self.beam.widened(max(map(abs, self.tilts_rad)))


class Tables(NamedTuple):
    """A bank, as its kernel reads it. "Row" counts only Doppler rows that lie in the beam."""

    rows: NDArray[np.int64]  # [row]: its index in the block's spectrum
    edges: NDArray[np.int64]  # [band + 1], in bins of the image before upsampling
    starts: NDArray[np.int32]  # [row, band]: the first bin read, counted from the padding
    taps: NDArray[np.complex64]  # [row, band, tap]
    lengths: NDArray[np.int64]  # [row]: how many of its taps are not zero
    residual_phasors: NDArray[np.complex64]  # [row, sub-bin, bin of a band]
    shifts: NDArray[np.complex64]  # [sub-bin, tap]: interpolators, for upsampling
    padding: int  # zero bins that the filters may read either side of a line


def design(sampling: Sampling, recipe: Recipe) -> Tables:
    """The filters of every range band and Doppler row."""
    beam, grid = recipe.span, sampling.grid
    stretch, length = sampling.beam.stretch, sampling.taps(beam)
    rows, kx = _doppler_rows(sampling, recipe)
    edges = np.rint(np.linspace(0, sampling.band_bins, recipe.filters + 1)).astype(np.int64)
    edges_m = sampling.swath.near_m + edges * grid.step_m / stretch
    centre_m = (edges_m[:-1] + edges_m[1:] - sampling.range_step_m) / 2
    lead_m = edges_m[:-1] - centre_m

    # Where the first bin of each band is centred in each row, before and after migration.
    unmigrated_m = lead_m * stretch - _sweep_shift_m(sampling, recipe, kx)[:, None]
    migrated_m = np.outer(beam.secant_spread(kx)[0], centre_m) + unmigrated_m
    lengths = np.minimum(sampling.row_taps(beam, kx), length)
    middles = (lengths[:, None] - 1) / 2
    starts = np.rint((migrated_m - grid.first_m) / grid.step_m - middles)
    delay_m = unmigrated_m - grid.first_m - (starts + middles) * grid.step_m

    offset_k = np.linspace(-0.5, 0.5, 2 * length + 1) * sampling.passband_k
    k = beam.k_carrier + offset_k
    residual_k = sampling.beam.residual_k(kx)
    taps = np.zeros((len(kx), recipe.filters, length), np.complex64)
    chunk = max(1, _DESIGN_VALUES // (recipe.filters * len(k)))
    for own in np.unique(lengths).tolist():
        fit, alike = _fit(offset_k * grid.step_m, own), np.flatnonzero(lengths == own)
        for part in np.split(alike, range(chunk, len(alike), chunk)):
            row_kx = kx[part, None]
            ky = np.sqrt(np.maximum(k**2 - row_kx**2, 0))
            cycles = centre_m[:, None] * (ky - beam.k_carrier)[:, None]
            cycles += delay_m[part, :, None] * offset_k
            cycles += np.outer(residual_k[part], lead_m)[..., None]
            wanted = phasor(cycles) * _gain(sampling, recipe, k, row_kx)
            taps[part, :, :own] = (wanted.reshape(-1, len(k)) @ fit).reshape(len(part), -1, own)

    width = whole_lanes(int(np.diff(edges).max()))
    padding = int(max(-starts.min(), starts.max() + width + length - grid.bins, 0))
    return Tables(
        rows=rows,
        edges=edges,
        starts=(starts + padding).astype(np.int32),
        taps=taps,
        lengths=lengths,
        residual_phasors=_residual_phasors(sampling, residual_k, width),
        shifts=_shifts(sampling, offset_k),
        padding=padding,
    )


def _doppler_rows(sampling: Sampling, recipe: Recipe) -> tuple[NDArray, NDArray]:
    """The rows in the beam and their kx, which may lie many line rates from zero."""
    row_k = 1 / (recipe.lines * sampling.line_step_m)
    lowest, highest = np.array(recipe.span.kx_limits) / row_k
    unwrapped = np.arange(np.ceil(lowest), np.floor(highest) + 1).astype(np.int64)
    return unwrapped % recipe.lines, unwrapped * row_k


def _sweep_shift_m(sampling: Sampling, recipe: Recipe, kx: NDArray) -> NDArray:
    """The false range of each row: flying on during an FMCW sweep adds Doppler to the beat."""
    radar = sampling.config.radar
    if not radar.is_swept or radar.sweep == "triangle":  # whose slopes shift opposite ways
        return np.zeros_like(kx)
    return kx * recipe.speed_m_s * SPEED_OF_LIGHT_M_S / (2 * radar.chirp_hz_s)


def _gain(sampling: Sampling, recipe: Recipe, k: NDArray, kx: NDArray) -> NDArray[np.float32]:
    """The beam's taper `[row, band, k]`, less the presum's droop. A narrowed beam is as bright."""
    beam, kx = recipe.beam, kx[:, None]
    squints_rad = beam.squint_rad + np.array(recipe.tilts_rad)[:, None]
    across = (recipe.span.angle_rad(k, kx) - squints_rad) / beam.width_rad
    droop = presum.response((kx - sampling.beam.kx_centre) * sampling.line_step_m)
    scale = np.sqrt(np.radians(sampling.config.beam_deg) / beam.width_rad) / recipe.lines
    return (taper(sampling.config.image.window, across, EDGE) * scale / droop).astype(np.float32)


def _fit(cycles_per_bin: NDArray, length: int) -> NDArray[np.complex64]:
    """The least-squares map `[frequency, tap]` from a wanted response to a centred filter."""
    basis = np.exp(2j * np.pi * np.outer(cycles_per_bin, np.arange(length) - (length - 1) / 2))
    normal = basis.conj().T @ basis + _RIDGE * len(basis) * np.eye(length)
    return np.linalg.solve(normal, basis.conj().T).T.astype(np.complex64)


def _residual_phasors(sampling: Sampling, residual_k: NDArray, width: int) -> NDArray[np.complex64]:
    """The phase that makes a band's filter exact, at the carrier, for each of its bins."""
    upsampling = sampling.upsampling
    columns = np.arange(upsampling)[:, None] + upsampling * np.arange(width)
    residual_phasors = np.empty((len(residual_k), *columns.shape), np.complex64)
    chunk = max(1, _DESIGN_VALUES // columns.size)
    for part in (slice(start, start + chunk) for start in range(0, len(residual_k), chunk)):
        residual_phasors[part] = phasor(
            np.multiply.outer(residual_k[part], columns * sampling.range_step_m)
        )
    return residual_phasors


def _shifts(sampling: Sampling, offset_k: NDArray) -> NDArray[np.complex64]:
    """Interpolators `[sub-bin, tap]` that delay a line by each fraction of a bin."""
    fractions = np.arange(sampling.upsampling) / sampling.upsampling
    cycles_per_bin = offset_k * sampling.grid.step_m
    wanted = phasor(np.outer(fractions - 0.5, cycles_per_bin))
    return wanted @ _fit(cycles_per_bin, INTERPOLATION_TAPS)


def spare_threads() -> int:
    """How many threads the bank may use without taking the other stages' cores."""
    return int(np.clip(len(os.sched_getaffinity(0)) - _OTHER_STAGES_CORES, 1, _MAX_THREADS))


class Bank:
    """Fill `lines[line, range bin]`, call `focus`, and read `image[line, column]`.

    The two are the first columns of `block`. Both are circular along the track.
    """

    def __init__(self, sampling: Sampling, recipe: Recipe, threads: int = 1) -> None:
        self._threads = range(threads)
        self._map: Any = ThreadPoolExecutor(threads).map if threads > 1 else map
        self._allocate(sampling, recipe.lines)
        self._design(sampling, recipe)
        self.focus()  # loads the kernels and touches the memory

    def retune(self, sampling: Sampling, recipe: Recipe) -> None:
        """Change what differs. The block keeps what it holds, unless its size changes."""
        if (recipe.lines, sampling.grid.bins, sampling.columns) != self._size:
            del self.block, self.lines, self.image  # first, so that two are never in memory
            self._allocate(sampling, recipe.lines)
        elif (sampling.beam, recipe) == (self._held_beam, self.recipe):
            return
        del self._tables
        self._design(sampling, recipe)

    def _allocate(self, sampling: Sampling, lines: int) -> None:
        bins, columns = sampling.grid.bins, sampling.columns
        self._size = lines, bins, columns
        # An odd count of cache lines in a row keeps a column from crowding into one cache set.
        self.block = fft.aligned_zeros(lines, whole_lanes(max(bins, columns)) | LANES)
        self.lines, self.image = self.block[:, :bins], self.block[:, :columns]
        self._dark = np.zeros_like(self.block[0])  # copying zeros is far quicker than filling
        self._plan = fft.plan(lines)
        self._strips = [fft.strip_for(lines) for _ in self._threads]

    def _design(self, sampling: Sampling, recipe: Recipe) -> None:
        self._held_beam, self.recipe = sampling.beam, recipe
        self._tables = tables = design(sampling, recipe)
        self._unlit = np.setdiff1d(np.arange(recipe.lines), tables.rows)
        widest = max(self.lines.shape[1] + 2 * tables.padding, self.image.shape[1])
        length = whole_lanes(widest) + 4 * INTERPOLATION_TAPS
        self._scratch = [fft.aligned_zeros(3, length) for _ in self._threads]

    def focus(self) -> None:
        """Focus the block in place."""
        self.to_doppler()
        self.to_image()

    def to_doppler(self) -> None:
        """The first half of `focus`, after which `lines` is [Doppler row, range bin]."""
        self._transform(self.lines.shape[1], inverse=False)

    def to_image(self) -> None:
        """The second half of `focus`: filter each Doppler row, and transform back."""

        def filter_rows(thread: int, first: int, stop: int) -> None:
            bins = self.lines.shape[1]
            _filter_rows(self.block, bins, self._tables, first, stop, self._scratch[thread])

        self._share(filter_rows, len(self._tables.rows))
        columns = self.image.shape[1]
        self.block[self._unlit] = self._dark
        self.block[:, columns : whole_lanes(columns)] = 0
        self._transform(columns, inverse=True)

    def _transform(self, columns: int, inverse: bool) -> None:
        def transform_lanes(thread: int, first: int, stop: int) -> None:
            strip = self._strips[thread]
            fft.transform_columns(
                self.block, first * LANES, stop * LANES, inverse, self._plan, strip
            )

        self._share(transform_lanes, whole_lanes(columns) // LANES)

    def _share(self, work: Callable[[int, int, int], None], count: int) -> None:
        cuts = np.linspace(0, count, len(self._threads) + 1).astype(int).tolist()
        list(self._map(work, self._threads, cuts[:-1], cuts[1:]))


@njit(cache=True, nogil=True)
def _filter_rows(
    block: NDArray, bins: int, tables: Tables, first: int, stop: int, scratch: NDArray
) -> None:
    """Turn Doppler rows of range bins into Doppler rows of image columns, in place."""
    padded, shifted, bands = scratch[0], scratch[1], scratch[2]
    line = padded[INTERPOLATION_TAPS // 2 - 1 :]  # an interpolator reads this far back
    upsampling = len(tables.shifts)
    for row in range(first, stop):
        doppler_row = block[tables.rows[row]]
        for start in range(0, bins, LANES):
            lanes.store(line, tables.padding + start, lanes.load(doppler_row, start))
        if upsampling == 1:
            _filter_bands(line, tables, row, 0, bands)
            for start in range(0, tables.edges[-1], LANES):
                lanes.store(doppler_row, start, lanes.load(bands, start))
            continue
        for sub_bin in range(upsampling):
            if sub_bin:
                for start in range(0, bins + 2 * tables.padding, LANES):
                    lanes.store(shifted, start, _convolved(padded, start, tables.shifts[sub_bin]))
            _filter_bands(shifted if sub_bin else line, tables, row, sub_bin, bands)
            for column in range(tables.edges[-1]):
                doppler_row[column * upsampling + sub_bin] = bands[column]


@njit(inline="always")
def _filter_bands(line: NDArray, tables: Tables, row: int, sub_bin: int, out: NDArray) -> None:
    """Filter one row. A band's last vector spills into the next, which writes over it."""
    residual_phasors, length = tables.residual_phasors[row, sub_bin], tables.lengths[row]
    for band in range(len(tables.edges) - 1):
        taps = tables.taps[row, band, :length]
        source, target = tables.starts[row, band], tables.edges[band]
        for offset in range(0, tables.edges[band + 1] - target, LANES):
            focused = _convolved(line, source + offset, taps)
            lanes.store(out, target + offset, focused * lanes.load(residual_phasors, offset))


@njit(inline="always")
def _convolved(line: NDArray, start: int, taps: NDArray) -> Any:
    real, imaginary = lanes.zeros(), lanes.zeros()
    whole = len(taps) // _UNROLLED
    for group in range(whole):  # so that most instructions are arithmetic
        for index in range(_UNROLLED):
            at = group * _UNROLLED + index
            values, tap = lanes.load(line, start + at), taps[np.uintp(at)]
            real, imaginary = real + values * tap.real, imaginary + values * tap.imag
    for index in range(whole * _UNROLLED, len(taps)):
        values, tap = lanes.load(line, start + index), taps[np.uintp(index)]
        real, imaginary = real + values * tap.real, imaginary + values * tap.imag
    return real + lanes.times_j(imaginary)
