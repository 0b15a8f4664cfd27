"""The antenna's pattern, Gaussian or measured, and its matrices along the two axes of the scan."""

import math
import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.formats.table import TextTable, is_number, is_value, plain_number
from onboard.modes.real_beam.config import RadarScan

# An echo's amplitude at offsets from the boresight, in cells, and its derivative by them.
Cut = Callable[[NDArray], tuple[NDArray, NDArray]]

MOST_ANGLES = 100_000
_LEAST_FALL_DB = 10  # on each side of a measured beam
_WIDTH_TOLERANCE = 1.25
_LEAST_SINGULAR = 1e-4  # of the singular values kept, against the first


def cuts(scan: RadarScan) -> tuple[Cut, Cut]:
    """The pattern down the rows and across the columns."""
    if scan.beam_file:
        path = Path(scan.beam_file)
        try:
            across, up = (_measured(scan, *column) for column in _columns(path))
        except InputError as error:
            raise InputError(f"scan.beam_file: {error}") from None
        except ValueError as error:
            raise InputError(f"scan.beam_file: {path}: {error}") from None

        def down(offsets: NDArray) -> tuple[NDArray, NDArray]:
            gain, slope = up(-offsets)
            return gain, -slope

        return down, across
    fall = 4 * math.log(2) / scan.beam_cells**2

    def gaussian(offsets: NDArray) -> tuple[NDArray, NDArray]:
        gain = np.exp(-np.minimum(fall * offsets**2, 60))  # tiny numbers make slow products
        return gain, -2 * fall * offsets * gain

    return gaussian, gaussian


def _columns(path: Path) -> list[NDArray]:
    """A table's `[(angle_deg, gain_db), row]` in azimuth and in elevation."""
    table, rows = TextTable(path), []
    wanted = _named_columns((table.header or [""] * table.width)[: table.width])
    for row in table:
        cells = [row.cells[index] if index < len(row.cells) else "" for index in wanted]
        try:
            if len(row.cells) > table.width or not is_number(cells[0]):
                raise ValueError
            is_blank = (is_value(it) and not is_number(it) for it in cells)
            pairs = zip(cells, is_blank, strict=True)
            rows.append([math.nan if blank else float(plain_number(it)) for it, blank in pairs])
        except ValueError:
            raise ValueError(
                f"line {row.line} is not an angle and its gain: {row.quoted}"
            ) from None
        if len(rows) > MOST_ANGLES:
            raise ValueError(f"it has over {MOST_ANGLES:,} rows")
    angle_deg, *gains_db = np.reshape(rows, (-1, len(wanted))).T
    angle_deg = np.where(angle_deg > 180, angle_deg - 360, angle_deg)
    columns = (np.array([angle_deg, gain_db]) for gain_db in (gains_db[0], gains_db[-1]))
    return [column[:, np.isfinite(column).all(axis=0)] for column in columns]


def _named_columns(names: list[str]) -> list[int]:
    """The columns of the angle and of the gains, azimuth first: by their names, else in order."""

    def named(words: str) -> list[int]:
        return [index for index, name in enumerate(names) if re.search(words, name, re.IGNORECASE)]

    in_db = named("db|gain")
    angles = [
        it for it in named("angle|deg|°|theta") if it not in in_db and it not in named("phase")
    ]
    angle = angles[0] if angles else 0
    others = [index for index in range(len(names)) if index != angle]
    gains = [index for index in others if index in in_db + named("^(az|el|hor|vert)")] or others
    if len(gains) not in (1, 2):
        raise ValueError("it needs a column of degrees, and one or two of dB")
    is_up = named(r"(\b|_)(el|vert)")
    return [angle, *sorted(gains, key=lambda index: index in is_up)]


def _measured(scan: RadarScan, angle_deg: NDArray, gain_db: NDArray) -> Cut:
    """A spline through one-way gains in power, which are an echo's in amplitude."""
    from scipy.interpolate import CubicSpline

    if len(angle_deg) < 5:
        raise ValueError("it needs the gain at five angles or more")
    if abs(angle_deg).max() > 360:
        raise ValueError("it has an angle of over 360°")
    angle_deg = angle_deg.round(9)  # closer ones would overflow the spline
    if angle_deg.min() >= 0 and angle_deg.min() == angle_deg[gain_db.argmax()]:  # half of the beam
        angle_deg, gain_db = np.r_[angle_deg, -angle_deg], np.tile(gain_db, 2)
    angle_deg, which = np.unique(angle_deg, return_inverse=True)
    gain_db = np.bincount(which, gain_db) / np.bincount(which)
    gain_db, peak = gain_db - gain_db.max(), gain_db.argmax()
    if max(gain_db[: peak + 1].min(), gain_db[peak:].min()) > -_LEAST_FALL_DB:
        raise ValueError(f"gains must be in dB, and fall by {_LEAST_FALL_DB} dB on each side")
    if abs(angle_deg[peak]) > scan.beamwidth_deg / 2:
        raise ValueError(f"its peak is at {angle_deg[peak]:g}°: count angles from the boresight")
    spline = CubicSpline(angle_deg / scan.step_deg, 10 ** (gain_db / 10), extrapolate=False)
    halves = spline.solve(0.5) * scan.step_deg - angle_deg[peak]
    width_deg = halves[halves > 0].min() - halves[halves < 0].max()
    if not 1 / _WIDTH_TOLERANCE < width_deg / scan.beamwidth_deg < _WIDTH_TOLERANCE:
        raise ValueError(
            f"it is {width_deg:.3g}° wide at -3 dB, and scan.beamwidth_deg is "
            f"{scan.beamwidth_deg:g}. If its gains are two-way, halve them"
        )
    return lambda offsets: (np.nan_to_num(spline(offsets)), np.nan_to_num(spline(offsets, 1)))


class ScanAxis:
    """The antenna's pattern along one axis of the scan, as a matrix from places to samples.

    Samples run over the array's elements, and within each over beam positions. Places are in cells.
    The beam is `width` times as wide as `cut`.
    """

    def __init__(self, scan: RadarScan, axis: int, cut: Cut, width: float = 1.0) -> None:
        self._scan, self._axis, self._cut, self._width = scan, axis, cut, width
        size, self.elements = (scan.rows, scan.columns)[axis], scan.array[axis]
        self.step = (scan.row_step, scan.column_step)[axis]
        self.pointings = np.arange(0, size, self.step)
        elements = np.arange(self.elements) - (self.elements - 1) / 2
        self._element_rad = 2 * np.pi * (scan.spacing_wavelengths or 0) * elements[:, None, None]
        self._step_rad = math.radians(scan.step_deg)
        self.beam_cells = scan.beam_cells * width
        # The beam also sees what lies just outside the field.
        self.margin = math.ceil(scan.beam_cells) if size > 1 else 0
        self.inside = slice(self.margin, self.margin + size)
        self.places: NDArray = np.arange(-self.margin, size + self.margin, dtype=float)
        self.matrix = self.pattern(self.places)

    def widened(self, width: float) -> "ScanAxis":
        return ScanAxis(self._scan, self._axis, self._cut, width)

    def alone(self) -> "ScanAxis":
        """The same axis, as one element of the array sees it."""
        return ScanAxis(replace(self._scan, array=(1, 1)), self._axis, self._cut, self._width)

    def pattern(self, places: NDArray) -> NDArray:
        """The samples that a unit reflector at each place gives, as `[sample, place]`."""
        return self.taps(places - self.pointings[:, None]).reshape(-1, len(places))

    def slope(self, places: NDArray) -> NDArray:
        """The derivative of `pattern` with respect to the place."""
        offsets = places - self.pointings[:, None]
        gain, slope = self._cut(offsets / self._width)
        if self.elements == 1:
            return slope / self._width
        phase_rate = 1j * self._element_rad * self._step_rad * np.cos(offsets * self._step_rad)
        slopes = self._phases(offsets) * (phase_rate * gain + slope / self._width)
        return slopes.reshape(-1, len(places))

    def widening(self, places: NDArray) -> NDArray:
        """The derivative of `pattern` with respect to the logarithm of the width."""
        offsets = places - self.pointings[:, None]
        change = -offsets / self._width * self._cut(offsets / self._width)[1]
        return (self._phases(offsets) * change).reshape(-1, len(places))

    def taps(self, offsets: NDArray) -> NDArray:
        """Each element's gain, as a first axis, at these 2-D offsets from the boresight."""
        return self._phases(offsets) * self._cut(offsets / self._width)[0]

    @property
    def sample_pointings(self) -> NDArray:
        """The cell that the beam points at, as `[sample, 1]`."""
        return np.tile(self.pointings, self.elements)[:, None]

    @cached_property
    def singular_values(self) -> NDArray:
        values = self._svd[1]
        return values[values > _LEAST_SINGULAR * values[0]]

    @cached_property
    def basis(self) -> NDArray:
        """The scenes that the scan can see, as `[place, component]`."""
        return self._svd[2][: len(self.singular_values)].conj().T

    @cached_property
    def echo_subspace(self) -> NDArray:
        """The samples that those scenes give."""
        return self._svd[0][:, : len(self.singular_values)]

    @cached_property
    def noise_subspace(self) -> NDArray:
        """The samples in which a scene leaves the least trace."""
        return self._svd[0][:, -max(len(self.matrix) // 3, 1) :]

    @cached_property
    def _svd(self) -> tuple[NDArray, NDArray, NDArray]:
        return np.linalg.svd(self.matrix)

    def _phases(self, offsets: NDArray) -> NDArray:
        if self.elements == 1:
            return np.ones((1, 1, 1), complex)
        return np.exp(1j * self._element_rad * np.sin(offsets * self._step_rad))


def scan_axes(scan: RadarScan) -> tuple[ScanAxis, ScanAxis]:
    down, across = cuts(scan)
    return ScanAxis(scan, 0, down), ScanAxis(scan, 1, across)


def bin_samples(scan: RadarScan, channels: NDArray) -> NDArray:
    """A range bin's `[channel, row, column]` as `[down, across]`, with NaN where unmeasured."""
    split = channels.reshape(*scan.array, scan.scanned_rows, scan.scanned_columns)
    samples = split.transpose(0, 2, 1, 3).astype(complex, order="C")
    samples[~np.isfinite(samples)] = np.nan
    return samples.reshape(scan.array[0] * scan.scanned_rows, -1)
