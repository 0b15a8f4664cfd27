"""The last step: stores each piece, and draws it as a tile on the ground."""

import math
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.config.leg import Leg
from onboard.config.settings import Config
from onboard.imaging.flow import Item, Turn
from onboard.imaging.stripmap.headers import Piece, Quality
from onboard.products.atomic import atomic_write, remove_partial_files
from onboard.products.brightness import SPAN_DB, Scale, grey
from onboard.products.folder import RunFolder
from onboard.products.ground import GroundGrid, Projector, swath_m
from onboard.products.pieces import place, store_piece
from onboard.products.png import write_grey_png

MAX_COLUMNS = 8192


class TilerState(msgspec.Struct, frozen=True, kw_only=True):
    scale: Scale = Scale()


class TileNotice(msgspec.Struct, frozen=True, kw_only=True):
    """A tile, seen from above with the flight going up. The PNG holds this too, as JSON."""

    leg: Leg
    path: str  # relative to the run folder
    along_m: tuple[float, float]  # along the leg: the bottom edge and the top
    right_m: tuple[float, float]  # to the right of the leg: the left edge and the right
    white_db: tuple[float, float]  # the power shown as white at the bottom edge and the top
    span_db: float  # from black to white
    quality: Quality
    doubtful: bool = False  # as its piece is


class Tiler:
    """A step from pieces to notices. A piece that comes again gives the same files again."""

    def __init__(self, config: Config, state: TilerState | None, folder: RunFolder) -> None:
        self.state = state or TilerState()
        self._config = config
        self._folder = folder
        self._projectors: dict[Leg, Projector] = {}
        remove_partial_files(folder.pieces_path)
        remove_partial_files(folder.tiles_path)

    def advance(self, turn: Turn[Piece]) -> Item[TileNotice] | None:
        if not turn.inbox:
            return None
        item = turn.inbox[0]
        if not item.samples.size:
            turn.inbox.popleft()
            return None
        store_piece(self._folder, item)
        notice = self._draw(item)
        turn.inbox.popleft()
        return Item(notice, np.empty(0, np.uint8))

    def _draw(self, item: Item[Piece]) -> TileNotice:
        piece = item.header
        projector = self._projector(piece, item.samples.shape[1])
        grid, power = projector.grid, projector.power(item)
        rows = grid.rows(piece.first_line, len(item.samples))
        edges_m = (np.arange(rows.start, rows.stop + 1) * grid.lines_per_row - 0.5) * (
            piece.azimuth_step_m
        )
        middles_m = (edges_m[1:] + edges_m[:-1]) / 2
        along_m = float(edges_m[0]), float(edges_m[-1])
        lit = slice(*np.searchsorted(middles_m, piece.lit_m))
        seconds = (along_m[1] - along_m[0]) / piece.leg.speed_m_s
        scale = self.state.scale.after(power, lit, seconds)
        notice = TileNotice(
            leg=piece.leg,
            path=(Path(self._folder.tiles_path.name) / place(piece, ".png")).as_posix(),
            along_m=along_m,
            right_m=_right_m(grid, piece.side),
            white_db=_ramp_db(self.state.scale, scale),
            span_db=SPAN_DB,
            quality=piece.quality,
            doubtful=piece.doubtful,
        )
        levels = grey(power, np.interp(middles_m, along_m, notice.white_db)[:, None], SPAN_DB)
        self._write(notice, levels[::-1, :: piece.side])
        self.state = TilerState(scale=scale)
        return notice

    def _projector(self, piece: Piece, bins: int) -> Projector:
        if piece.leg not in self._projectors:
            grid = _tile_grid(self._config, piece, bins)
            self._projectors = {piece.leg: Projector(grid, piece, bins)}
        return self._projectors[piece.leg]

    def _write(self, notice: TileNotice, levels: NDArray) -> None:
        path = self._folder.path / notice.path
        path.parent.mkdir(exist_ok=True)
        with atomic_write(path) as file:
            write_grey_png(file, levels, {"onboard": msgspec.json.encode(notice)})


def _tile_grid(config: Config, piece: Piece, bins: int) -> GroundGrid:
    """Square pixels of about the coarser resolution, where on the ground that is finest."""
    near_m, far_m = swath_m(piece, bins)
    across_m = config.radar.range_cell_m * math.hypot(far_m, piece.leg.height_m) / far_m
    along_m = config.radar.wavelength_m / (4 * math.sin(math.radians(config.beam_deg) / 2))
    lines_per_row = max(
        math.floor(max(across_m, along_m) / piece.azimuth_step_m),
        math.ceil((far_m - near_m) / MAX_COLUMNS / piece.azimuth_step_m),
    )
    pixel_m = lines_per_row * piece.azimuth_step_m
    columns = max(1, round((far_m - near_m) / pixel_m))
    return GroundGrid(lines_per_row=lines_per_row, near_m=near_m, column_m=pixel_m, columns=columns)


def _right_m(grid: GroundGrid, side: int) -> tuple[float, float]:
    near_m, far_m = grid.near_m, grid.near_m + grid.columns * grid.column_m
    return (near_m, far_m) if side > 0 else (-far_m, -near_m)


def _ramp_db(before: Scale, after: Scale) -> tuple[float, float]:
    """White at a tile's two ends. It starts where the last tile left off, so no seam shows."""
    end_db = after.white_db or 0.0
    return (end_db if before.white_db is None else before.white_db), end_db
