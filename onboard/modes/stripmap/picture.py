"""Draws a leg as one picture: seen from above, flying to the right, and folded if it is long.

A long leg is multilooked down to the picture's pixels. A short one is upsampled first, as a complex
image: power has twice its bandwidth, so interpolating power would misdraw the sidelobes.
"""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray
from PIL import Image

from onboard.dsp.sizes import fft_length
from onboard.formats.atomic import atomic_write
from onboard.formats.direct_io import Scratches
from onboard.formats.png import grey_png
from onboard.modes.stripmap.config import StripmapConfig
from onboard.modes.stripmap.multilook import GroundGrid, Projector, swath_m
from onboard.modes.stripmap.pieces import StoredLeg, legs, open_leg
from onboard.modes.stripmap.plan import NO_ECHO, short_flight
from onboard.products.export import Request
from onboard.products.folder import RunFolder
from onboard.products.map.levels import grey, sample_of_echoes
from onboard.products.map.picture import Segment, draw_map
from onboard.products.pictures import Box, Page
from onboard.stream.headers import Piece
from onboard.stream.step import Item

_WIDTH, _HEIGHT = 1400, 900  # the room for ground, in pixels
_THINNEST = 64  # a strip that would be thinner than this is stretched
_UNFOLDED_THICKNESS = 200  # a strip at least this thick is not folded any further
_LEFT, _TOP, _RIGHT, _BOTTOM, _GAP = 100, 48, 120, 64, 36
_NARROWEST_PAGE, _SHORTEST_BAR = 720, 240
_LEGEND = 24
_MOST_SPAN_DB = 35.0


_SAMPLES_PER_PIXEL, _MOST_FACTOR = 2, 8
_GUARD = 16  # zeros that keep one edge from ringing into the other
_CHUNK_SAMPLES = 1 << 17
_MOST_UPSAMPLED_SAMPLES = 1 << 22  # the picture of a longer leg is too coarse to show sidelobes
_MOST_JOINED_SAMPLES = 1 << 21  # along the track, the leg is interpolated whole

# A resolution cell is taken to be this many samples, so that the config is not needed.
_LINES_PER_CELL = 4
_BINS_PER_CELL = 2
_PEAK = 1e8  # power is scaled to this, so that its squares fit single precision
_TINY = 1e-30


log = logging.getLogger(__name__)


def draw_flight(
    config: StripmapConfig, folder: RunFolder, out: Path, pulses: int
) -> dict[str, str]:
    """Draw the picture that ends a run, or warn that it is empty. Returns lines for the user.

    It shows the map, or the longest leg if the map could not be drawn.
    """
    found = legs(folder).values()
    longest = max(found, key=lambda leg: leg.length_m, default=None)
    doubtful = [segment for leg in found for segment in _doubtful_track(leg)]
    if not draw_map(folder.tiles_path, "brightness", out, doubtful):
        if not (longest and any(item.samples.any() for leg in found for item in leg.items())):
            log.warning("%s", NO_ECHO if found else "nothing was imaged")
            return {}
        with atomic_write(out) as file:
            _write_picture(longest, file)
    if longest:
        line, range_m = longest.grid.leg, longest.grid.range_m(longest.columns)
        if text := short_flight(config, pulses, line.speed_m_s, range_m):
            log.warning("%s", text)
    return {"Legs": str(len(found))} if len(found) > 1 else {}


def _doubtful_track(leg: StoredLeg) -> Iterator[Segment]:
    """The stretches of the leg's line that lie abreast of doubtful pieces."""
    for shares in _doubtful_shares(leg):
        along_m = leg.lines.start * leg.grid.azimuth_step_m + np.multiply(shares, leg.length_m)
        yield leg.grid.leg.ground_m(along_m, np.zeros(2))


def write_png(request: Request[StripmapConfig], file: BinaryIO) -> None:
    _write_picture(open_leg(request.folder, request.leg), file)


@dataclass(frozen=True)
class Folding:
    """How a leg is folded: equal panels, one under another, each going on from the last."""

    panels: int
    width: int
    height: int
    to_scale: bool

    @classmethod
    def fitting(cls, length_m: float, width_m: float) -> "Folding":
        """The folding for a strip of this length and width on the ground."""
        panels = 1
        while True:
            pixel_m = max(length_m / panels / _WIDTH, width_m * panels / _HEIGHT)
            width, height = round(length_m / panels / pixel_m), round(width_m / pixel_m)
            room_for_more = (panels + 1) * max(height, _THINNEST) <= _HEIGHT
            if height >= _UNFOLDED_THICKNESS or not room_for_more:
                to_scale = min(width, height) >= _THINNEST
                return cls(panels, max(width, _THINNEST), max(height, _THINNEST), to_scale)
            panels += 1

    def box(self, panel: int) -> Box:
        return Box(_LEFT, _TOP + panel * (self.height + _GAP), self.width, self.height)


def _write_picture(leg: StoredLeg, file: BinaryIO) -> None:
    piece = leg.grid
    near_m, far_m = swath_m(piece, leg.columns)
    folding = Folding.fitting(leg.length_m, far_m - near_m)
    power = overview(leg, folding.panels * folding.width, folding.height)
    black_db, white_db = _limits_db(power)
    levels = grey(power, white_db, white_db - black_db).astype(np.uint8)
    # Flying to the right, what is right of the track lies lower on the page.
    ground = Image.fromarray(np.ascontiguousarray(levels.T[:: piece.side]))
    ground = ground.resize(
        (folding.panels * folding.width, folding.height), Image.Resampling.BICUBIC
    )

    last = folding.box(folding.panels - 1)
    bar = Box(last.right + 24, _TOP, 16, max(last.bottom - _TOP, _SHORTEST_BAR))
    doubtful = _doubtful_shares(leg)
    foot = _BOTTOM + (_LEGEND if doubtful else 0)
    page = Page(max(last.right + _RIGHT, _NARROWEST_PAGE), bar.bottom + foot)
    start_m = (leg.lines.start - 0.5) * piece.azimuth_step_m
    folds_m = np.linspace(start_m, start_m + leg.length_m, folding.panels + 1)
    top_m, bottom_m = (near_m, far_m)[:: piece.side]
    for panel in range(folding.panels):
        box, left = folding.box(panel), panel * folding.width
        page.framed(box, ground.crop((left, 0, left + box.width, box.height)))
        page.axis_below(box, folds_m[panel], folds_m[panel + 1])
        page.axis_beside(box, top_m, bottom_m)
    page.text(_LEFT, _TOP / 2, _title(leg, folding), "lm")
    page.text(_LEFT + folding.width / 2, last.bottom + 42, "Along track (m)")
    page.upright_text(22, (_TOP + last.bottom) // 2, "Ground range (m)")
    _draw_bar(page, bar, black_db, white_db)
    if doubtful:
        _mark_doubtful(page, folding, doubtful, bar.bottom + _BOTTOM + 4)
    file.write(grey_png(np.asarray(page.image), {}, compress=True))


def _limits_db(power: NDArray) -> tuple[float, float]:
    """The powers drawn as black and white: around the ground, or else down from the peak."""
    peak = float(power.max())
    if not peak:
        return -_MOST_SPAN_DB, 0.0
    sample = np.sort(np.append(sample_of_echoes(power), peak))
    dark_db, bright_db = (10 * math.log10(sample[int(len(sample) * q)]) for q in (0.2, 0.998))
    peak_db = 10 * math.log10(peak)
    # Points may burn out to keep the ground in sight, unless it is too far below them anyway.
    burn_db = np.interp(peak_db - dark_db, [35, 55, 70], [5, 25, 5])
    white_db = max(bright_db, dark_db + 15, peak_db - burn_db)
    span_db = min(white_db - dark_db + 10, _MOST_SPAN_DB)
    return float(white_db - span_db), float(white_db)


def _title(leg: StoredLeg, folding: Folding) -> str:
    line = leg.grid.leg
    heading_deg = round(math.degrees(line.heading_rad)) % 360
    side = "right" if leg.grid.side > 0 else "left"
    title = f"Leg {line.number}, heading {heading_deg:03d}°, looking {side}"
    return title if folding.to_scale else f"{title}. The two axes differ in scale."


def _doubtful_shares(leg: StoredLeg) -> list[tuple[float, float]]:
    """Where each run of doubtful pieces starts and ends, as shares of the leg's length."""
    runs: list[tuple[int, int]] = []
    lines = leg.lines
    for piece in leg.pieces:
        if piece.header.doubtful:
            first = piece.header.first_line - lines.start
            joins = runs and runs[-1][1] == first
            runs.append((runs.pop()[0] if joins else first, first + piece.shape[0]))
    return [(first / len(lines), stop / len(lines)) for first, stop in runs]


def _mark_doubtful(
    page: Page, folding: Folding, shares: list[tuple[float, float]], legend_y: int
) -> None:
    """Hatch the doubtful stretches above the panels, so that no ground is hidden."""
    for panel in range(folding.panels):
        box = folding.box(panel)
        for left, right in np.clip(np.multiply(shares, folding.panels) - panel, 0, 1) * box.width:
            if right > left:
                page.hatch(box.left + left, box.left + right, box.top - 2)
    page.hatch(_LEFT, _LEFT + 32, legend_y + 4)
    words = "Doubtful: the ground below may be blurred or misplaced"
    page.text(_LEFT + 42, legend_y, words, "lm")


def _draw_bar(page: Page, bar: Box, black_db: float, white_db: float) -> None:
    page.framed(bar, Image.linear_gradient("L").rotate(180).resize((bar.width, bar.height)))
    page.axis_beside(bar, white_db, black_db, side=1)
    page.upright_text(bar.right + 58, bar.top + bar.height // 2, "Power (dB, uncalibrated)")


def overview(stored: StoredLeg, rows: int, columns: int) -> NDArray:
    """Reduce a leg to power per area as [along, ground range], at most `rows` by `columns`.

    Power is averaged within a resolution cell. Where a pixel holds many cells it shows their root
    mean square power: speckle still smooths out, but a point is not averaged away.
    """
    leg = _UpsampledLeg(stored, rows, columns)
    lines = leg.lines
    rows = min(rows, len(lines))
    near_m, far_m = swath_m(leg.grid, leg.columns)
    cells_per_column = math.ceil(leg.columns / _BINS_PER_CELL / columns)
    grid = GroundGrid(
        # Rows that are not a whole fraction of a pixel move by up to half their own length.
        lines_per_row=min(max(1, len(lines) // rows // 2), _LINES_PER_CELL),
        near_m=near_m,
        column_m=(far_m - near_m) / (columns * cells_per_column),
        columns=columns * cells_per_column,
    )
    scratch = Scratches()
    projector = Projector(grid, leg.grid, leg.columns, scratch)
    squares, counts = np.zeros((rows, columns)), np.zeros(rows)
    for item in leg.items():
        cells = grid.rows(item.header.first_line, len(item.samples))
        middles = (np.arange(cells.start, cells.stop) + 0.5) * grid.lines_per_row - lines.start
        pixels = np.clip((middles * rows / len(lines)).astype(int), 0, rows - 1)
        reached, sizes = np.unique(pixels, return_counts=True)
        power = projector.power(item, scratch["power"]((len(cells), grid.columns)))
        sums = _sums_of_squares(power, sizes)
        squares[reached] += np.einsum("rcs->rc", sums.reshape(-1, columns, cells_per_column))
        counts[reached] += sizes * cells_per_column
    squares /= np.maximum(counts, 1)[:, None]
    # Toward nadir one range cell spreads over ever more ground, and would glare as a streak.
    ground_m = near_m + (np.arange(columns) + 0.5) * (far_m - near_m) / columns
    return np.sqrt(squares, out=squares) * (ground_m / np.hypot(ground_m, leg.grid.leg.height_m))


def _sums_of_squares(power: NDArray, sizes: NDArray) -> NDArray:
    """Sum the squared power over consecutive groups of rows that have these sizes."""
    members = np.arange(sizes.max())
    groups = power.take((sizes.cumsum() - sizes)[:, None] + members, axis=0, mode="clip")
    groups[members >= sizes[:, None]] = 0
    scale = np.float64(max(power.max(), _TINY)) / _PEAK
    groups *= np.float32(1 / scale)
    return np.einsum("gmc,gmc->gc", groups, groups) * scale**2


class _UpsampledLeg:
    """A leg interpolated by whole factors, as far as `rows` by `columns` pixels need."""

    def __init__(self, leg: StoredLeg, rows: int, columns: int) -> None:
        self._leg = leg
        lines, grid = leg.lines, leg.grid
        most_along = max(1, _MOST_JOINED_SAMPLES // (len(lines) * leg.columns))
        self._along = min(_factor(rows, len(lines)), most_along)
        is_short = len(lines) * leg.columns <= _MOST_UPSAMPLED_SAMPLES
        self._across = _factor(columns, leg.columns) if is_short else 1
        self.lines = range(lines.start * self._along, lines.stop * self._along)
        self.columns = leg.columns * self._across
        step_m = grid.range_step_m / self._across
        self.grid = replace(
            grid,
            first_line=self.lines.start,
            azimuth_step_m=grid.azimuth_step_m / self._along,
            first_range_m=grid.first_range_m - (grid.range_step_m - step_m) / 2,
            range_step_m=step_m,
        )

    def items(self) -> Iterator[Item[Piece]]:
        joined = self._upsampled_along() if self._along > 1 else None

        def pieces() -> Iterable[Item[Piece]]:
            return self._leg.items() if joined is None else [joined]

        if self._across == 1:
            yield from pieces()
            return
        chunk = max(16, _CHUNK_SAMPLES // self.columns)
        # One band for the leg, since pieces that chose their own could meet in a seam.
        band = _band(item.samples for item in pieces())
        for item in pieces():
            for row in range(0, len(item.samples), chunk):
                header = replace(self.grid, first_line=item.header.first_line + row)
                yield Item(header, _upsampled(item.samples[row : row + chunk], self._across, band))

    def _upsampled_along(self) -> Item[Piece]:
        image = self._leg.strip().image.T
        return Item(self.grid, _upsampled(image, self._along, _band([image])).T)


def _factor(pixels: int, samples: int) -> int:
    return min(math.ceil(_SAMPLES_PER_PIXEL * pixels / samples), _MOST_FACTOR)


def _spectrum(rows: NDArray) -> NDArray:
    """The share of the strongest rows' power in each bin of their transform."""
    length = fft_length(rows.shape[1] + _GUARD)
    strongest = np.argsort(np.abs(rows).max(axis=1))[-64:]
    power = np.square(np.abs(np.fft.fft(rows[strongest], length)), dtype=np.float64).sum(axis=0)
    return power / (power.sum() or 1)


def _band(pieces: Iterable[NDArray]) -> NDArray:
    """The frequency of each bin of the rows' transform, unwrapped at the spectrum's gap.

    Squint and a wide beam move the band, so the gap need not lie at half the sample rate.
    """
    power = np.atleast_1d(sum(map(_spectrum, pieces)))
    length = len(power)
    reach = length // 32
    smooth = np.convolve(np.pad(power, reach, "wrap"), np.ones(2 * reach + 1), "valid")
    bins = np.arange(length)
    return np.where(bins <= smooth.argmin(), bins, bins - length)


def _upsampled(rows: NDArray, factor: int, band: NDArray) -> NDArray:
    """Interpolate each row by `factor`, by padding its spectrum with zeros in the band's gap."""
    length = len(band)
    to_first_part = np.exp(-1j * np.pi * band / length * (1 - 1 / factor))
    spectrum: NDArray = np.zeros((len(rows), length * factor), np.complex64)
    spectrum[:, band] = np.fft.fft(rows, length) * (factor * to_first_part).astype(np.complex64)
    return np.fft.ifft(spectrum, out=spectrum)[:, : rows.shape[1] * factor]
