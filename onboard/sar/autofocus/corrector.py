"""Autofocus for one leg: removes the known track error from a block, and seeks a better one.

The error is a pair of cubic splines along the track, to the right and up. A Gaussian process is its
prior, which keeps it small and smooth and carries it from one block into the next.
"""

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.dsp.fft import aligned_zeros
from onboard.dsp.sizes import fft_length
from onboard.geometry.ground import GroundModel
from onboard.geometry.leg import Leg
from onboard.sar.autofocus import sharpness
from onboard.sar.autofocus.comparison import Tiles, tiles
from onboard.sar.autofocus.phase_histories import flattened_lines, phase_histories, pick_patches
from onboard.sar.autofocus.sharpness import STEPS, Prior, sharpening
from onboard.sar.beam import Beam
from onboard.sar.filter_bank import Bank
from onboard.sar.moco import RangeMoco
from onboard.sar.sampling import AUTOFOCUS_CELLS, Sampling

_KNOT_S = 0.3
_KNOTS_PER_APERTURE = 6  # at least
_LEAST_KNOT_LINES = 4
MAX_KNOTS = 160  # in a block: keeps the dense algebra quick
_USUAL_M = 0.018  # the size of an error,
_USUAL_S = 1.0  # and how long it lasts

_SAMPLES_PER_KNOT = 3.2  # of the longest history
_SAMPLES = (64, 256)  # in a history, and so cells in a patch: fewer miss the edges of fields
_CELLS_PER_KNOT = 450  # of all the patches together
_SEAM_RAD = (0.4, 0.8)  # how far a change may shift and tilt the phase of a point on a seam
_TILE_CELLS = 64  # along the track: holds a blurred point
_MOST_M = 0.1  # beyond this size, the part of an error that is not modelled blurs too
# A change may be made in phase alone while it misses so little, as RMS over the block.
_REPHASED_CELLS = 0.08  # of the envelope
_REPHASED_CYCLES = 0.06  # at the beam's edge, which costs the whole beam about 0.2 dB

_TRY_LOOKS = "for plain GPS, set image.azimuth_resolution_m, whose autofocus is made for it"
TOO_LARGE = (
    f"autofocus found a track error of over {_MOST_M} m, and may have left some blur: {_TRY_LOOKS}"
)
WITHDRAWN = (
    "autofocus left part of the image uncorrected, as its correction blurred it. The ground may "
    f"show too little, or the track error be too large: {_TRY_LOOKS}"
)


class TrackError(msgspec.Struct, frozen=True):
    """The antenna's true place minus the one that the navigation gave."""

    knots: np.ndarray  # [knot]: line numbers
    offsets_m: np.ndarray  # [knot, (right, up)]: the splines' coefficients


class Splines:
    """The B-spline basis over `count` lines from `start`.

    Every block of a leg puts its knots on the same lines.
    """

    def __init__(self, start: int, count: int, lines_per_s: float, aperture_lines: float) -> None:
        wanted = min(_KNOT_S * lines_per_s, aperture_lines / _KNOTS_PER_APERTURE)
        self.spacing = spacing = int(max(wanted, _LEAST_KNOT_LINES, count / MAX_KNOTS + 1))
        self.knots = spacing * np.arange(start // spacing - 1, (start + count) // spacing + 3)
        self._start, self._count = start, count
        self._rows = np.arange(0, count + spacing / STEPS, spacing / STEPS)
        apart = abs(start + self._rows[:, None] - self.knots) / spacing
        outer, inner = np.maximum(2 - apart, 0), np.maximum(1 - apart, 0)
        self.basis = (outer * outer * outer - 4 * inner * inner * inner) / 6  # [step, knot]
        self._lasting_lines = max(_USUAL_S * lines_per_s, 3 * spacing)

    def steps(self, rows: NDArray) -> NDArray[np.intp]:
        """The nearest row of `basis` to each row of the block."""
        return np.rint(np.clip(rows, 0, self._count - 1) * STEPS / self.spacing).astype(np.intp)

    def per_line(self, offsets_m: NDArray) -> NDArray:
        """The offsets `[line, (right, up)]` that these coefficients give."""
        curves_m, rows = (self.basis @ offsets_m).T, np.arange(self._count)
        return np.column_stack([np.interp(rows, self._rows, curve) for curve in curves_m])

    def carried_on(self, known: TrackError | None) -> NDArray:
        """An earlier block's coefficients on these knots, fading out beyond its end."""
        if known is None:
            return np.zeros((len(self.knots), 2))
        if np.array_equal(known.knots, self.knots):
            return known.offsets_m
        weights = np.linalg.solve(self._covariance(known.knots, known.knots), known.offsets_m)
        return self._covariance(self.knots, known.knots) @ weights

    def precision(self) -> NDArray:
        """The prior's inverse covariance, for the flattened coefficients."""
        return np.kron(np.linalg.inv(self._covariance(self.knots, self.knots)), np.eye(2))

    def _covariance(self, some: NDArray, others: NDArray) -> NDArray:
        """The Matérn covariance of order 5/2, the roughest whose paths have an acceleration."""
        apart = np.sqrt(5) * abs(some[:, None] - others) / self._lasting_lines
        return _USUAL_M**2 * ((1 + apart + apart**2 / 3) * np.exp(-apart) + 1e-8 * (apart == 0))


class Autofocus:
    """For each block: `begin`, `correct`, `keep_and_transform`, focus it, and `refine`."""

    def __init__(self, sampling: Sampling, leg: Leg, ground: GroundModel) -> None:
        self._sampling, self._leg, self._ground = sampling, leg, ground
        self._range_moco = RangeMoco(sampling, ground)
        self._aperture_lines = sampling.aperture_m / sampling.line_step_m
        self._lines = self._spectra = aligned_zeros(0, sampling.grid.bins)

    def warm_up(self, bank: Bank) -> None:
        """Load the kernels, with the bank's arrays as scratch."""
        count = len(bank.block)
        self.begin(0, count, None)
        self._range_moco.correct(bank.block, np.zeros((count, 2)), np.zeros(count))
        self.keep_and_transform(bank)
        self.rephase(None, bank)
        self.refine(bank, 0)
        self.tiles(bank, range(count))
        sharpness.warm_up(self._splines.basis)

    @property
    def corrects(self) -> bool:
        """Whether an error is known for this block."""
        return self._known is not None

    def too_large(self, rows: range) -> bool:
        """Whether the error at these rows of the block is beyond what this method is made for."""
        offsets_m = self._splines.basis[self._splines.steps(np.array(rows))] @ self._offsets_m
        return bool(abs(offsets_m).max() > _MOST_M)

    def tiles(self, bank: Bank, rows: range) -> Tiles:
        """What `is_blurred` needs to know of these rows of the block's image."""
        cell_lines = self._sampling.azimuth_cell_m / self._sampling.line_step_m
        return tiles(bank.block, self._sampling.columns, rows, round(_TILE_CELLS * cell_lines))

    def begin(self, start: int, count: int, known: TrackError | None) -> None:
        """Start a block of `count` lines from `start`, with the error that is known so far."""
        if len(self._lines) != count:
            self._lines = aligned_zeros(count, self._sampling.grid.bins)
            self._spectra = aligned_zeros(count, self._sampling.grid.bins)
        lines_per_s = self._leg.speed_m_s / self._sampling.line_step_m
        self._start, self._splines = start, Splines(start, count, lines_per_s, self._aperture_lines)
        self.adopt(known)

    def adopt(self, known: TrackError | None) -> None:
        """Take this as the block's error."""
        self._known = known if known and known.knots[-1] > self._start else None
        self._offsets_m = self._splines.carried_on(self._known)

    def correct(self, block: NDArray) -> NDArray | None:
        """Apply MoCo by range for the error, and return it as `[line, (right, up)]`."""
        if not self.corrects:
            return None
        offsets_m = self._splines.per_line(self._offsets_m)
        self._range_moco.correct(block, offsets_m, self._along_m(np.arange(len(block))))
        return offsets_m

    def keep_and_transform(self, bank: Bank) -> None:
        """Do `bank.to_doppler`, and keep the lines and their spectra, which focusing overwrites."""
        self._lines[:] = bank.lines
        bank.to_doppler()
        self._spectra[:] = bank.lines

    def rephase(self, error: TrackError | None, bank: Bank) -> None:
        """Fill the bank with the kept lines, changed in phase alone to suit another error."""
        self._range_moco.rephase(self._lines, self._change_m(error), bank.block)

    def rephasing_suits(self, error: TrackError, bank: Bank, offsets_m: NDArray | None) -> bool:
        """Whether `rephase` focuses as well as correcting afresh, at the nav's `offsets_m`."""
        sampling, beam, change_m = self._sampling, bank.recipe.span, self._change_m(error)
        size_m = np.sqrt(np.mean(change_m**2, axis=0).sum())
        if self._ground.relief or size_m > _REPHASED_CELLS * sampling.config.radar.range_cell_m:
            return False
        # The change has no MoCo by angle. That of the nav has also moved echoes along the track,
        # to where the change is another.
        edges_rad = np.array(beam.edges_rad)
        missed_m = size_m * abs(np.cos(edges_rad) - np.cos(beam.squint_rad)).max()
        if offsets_m is not None:
            moved_lines = offsets_m[1:, :1] * abs(np.tan(edges_rad)).max() / sampling.line_step_m
            missed_m += np.sqrt(np.mean((moved_lines * np.diff(change_m, axis=0)) ** 2, 0).sum())
        return bool(beam.k_carrier * missed_m < _REPHASED_CYCLES)

    def _change_m(self, error: TrackError | None) -> NDArray:
        """`[line, (right, up)]` from the error that the kept lines were corrected for."""
        return self._splines.per_line(self._splines.carried_on(error) - self._offsets_m)

    def refine(self, bank: Bank, first: int) -> TrackError | None:
        """A better error for the bank's image from line `first` on, if this block shows one."""
        sampling, splines, beam = self._sampling, self._splines, bank.recipe.beam
        if sampling.aperture_cells < AUTOFOCUS_CELLS:
            return None
        wanted = _SAMPLES_PER_KNOT * self._aperture_lines / splines.spacing
        count = fft_length(min(np.clip(wanted, *_SAMPLES), sampling.aperture_cells / 2))
        rows, columns = pick_patches(
            bank.block,
            sampling.columns,
            patch_lines=round(count / 2 * sampling.azimuth_cell_m / sampling.line_step_m),
            columns_per_cell=sampling.config.radar.range_cell_m / sampling.range_step_m,
            most=_CELLS_PER_KNOT * len(splines.knots) // count,
        )
        range_m = sampling.swath.near_m + columns * sampling.range_step_m
        lines = flattened_lines(self._spectra, self._lines[:, self._lines.shape[1] // 2] != 0)
        histories = phase_histories(sampling, beam, lines, rows, range_m, count)
        change_m = sharpening(
            histories,
            splines.steps(histories.rows),
            self._cycles_per_m(beam, histories.range_m, histories.closest_rows),
            splines.basis,
            self._prior(beam, first),
        )
        if change_m is None:
            return None
        return TrackError(splines.knots, self._offsets_m + change_m)

    def _along_m(self, rows: NDArray) -> NDArray:
        return (self._start + rows) * self._sampling.line_step_m

    def _cycles_per_m(self, beam: Beam, range_m: NDArray, rows: NDArray) -> NDArray:
        """The phase `[(right, up), range]` that makes up for a metre's step of the antenna."""
        pointing = self._sampling.pointing(beam)
        right, down = self._ground.direction(range_m, pointing.side, self._along_m(rows))
        return beam.k_carrier * np.cos(pointing.squint_rad) * np.array([-right, down])

    def _prior(self, beam: Beam, first: int) -> Prior:
        """Errors are small and smooth, and the image joins on to the piece before."""
        # An error that has proved large may go on changing by as much.
        size_m = np.clip(np.sqrt(np.mean(self._offsets_m**2)), _USUAL_M, _MOST_M)
        precision = self._splines.precision() * (_USUAL_M / size_m) ** 2
        slope = precision @ self._offsets_m.ravel()
        if self._known is None:
            return Prior(precision, slope, None)
        seam = self._seam_rad(beam, first)
        return Prior(precision + seam.T @ seam, slope, self._offsets_m)

    def _seam_rad(self, beam: Beam, first: int) -> NDArray:
        """What a change does to the phase and place of a near and a far point on the seam.

        Those are the four things that sharpness cannot tell. Each is in units of what is allowed.
        """
        sampling, splines = self._sampling, self._splines
        range_m = np.interp([0.15, 0.7], [0, 1], [sampling.swath.near_m, sampling.swath.far_m])
        leads = np.outer(range_m, np.tan(beam.angles_rad(64))) / sampling.line_step_m
        apertures = splines.basis[splines.steps(first - self._start - leads)]
        shapes = np.array([np.ones(64), np.linspace(-1, 1, 64) * np.sqrt(3)]) / 64
        moments = (shapes / np.array(_SEAM_RAD)[:, None]) @ apertures  # [range, shape, knot]
        rad_per_m = 2 * np.pi * self._cycles_per_m(beam, range_m, np.array(first - self._start))
        return np.einsum("rsk,ar->rska", moments, rad_per_m).reshape(4, -1)
