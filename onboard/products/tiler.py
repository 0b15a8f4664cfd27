"""The last step: stores each piece, and draws it on the map."""

import math
from functools import partial

import msgspec
import numpy as np

from onboard.config.settings import Config
from onboard.imaging.flow import Item, Turn
from onboard.imaging.stripmap.headers import Piece
from onboard.products.atomic import remove_partial_files
from onboard.products.disk import IMAGE, TILES, write_if_room
from onboard.products.folder import RunFolder
from onboard.products.map.blend import Blender
from onboard.products.map.exposure import Exposure
from onboard.products.map.frame import Frame
from onboard.products.map.index import Change, Flown
from onboard.products.map.looks import Looks
from onboard.products.map.mosaic import Mosaic, MosaicState
from onboard.products.map.sizes import most_pixel_m
from onboard.products.map.terrain import open_terrain
from onboard.products.pieces import store_piece
from onboard.products.scratch import Scratches

_WITHOUT_TERRAIN = (
    "map.terrain has no ground below the aircraft here, so the map takes it as level: "
    "check the model's area and heights, and that the nav gives latitude and longitude"
)


class TilerState(msgspec.Struct, frozen=True, kw_only=True):
    mosaic: MosaicState = MosaicState()
    exposure: Exposure = Exposure()
    tracked: tuple[int, float] | None = None  # a leg, and how far along it the track is written


class Tiler:
    """A step from pieces to changes. From the same state, a piece gives the same files again."""

    def __init__(self, config: Config, state: TilerState | None, folder: RunFolder) -> None:
        self.state = state or TilerState()
        self._config = config
        self._folder = folder
        self._scratch = Scratches()
        self._terrain = open_terrain(config)
        self._mosaic = Mosaic(folder.tiles_path, self.state.mosaic)
        remove_partial_files(folder.pieces_path)

    def advance(self, turn: Turn[Piece]) -> Item[Change] | None:
        if not turn.inbox:
            return None
        item = turn.inbox[0]
        if not item.samples.size:
            turn.inbox.popleft()
            return None
        store, draw = partial(store_piece, self._folder, item), partial(self._draw, item, turn)
        write_if_room(self._folder.path, IMAGE, turn.counters, store, item.samples.nbytes)
        change = write_if_room(self._folder.path, TILES, turn.counters, draw)
        turn.inbox.popleft()
        return None if change is None else Item(change)

    def _draw(self, item: Item[Piece], turn: Turn[Piece]) -> Change:
        piece = item.header
        frame = self._mosaic.frame(piece.leg.origin, most_pixel_m(self._config))
        looks = Looks(self._config, item, frame.pixel_m, self._terrain, self._scratch)
        if self._terrain and not looks.is_on_terrain:
            turn.counters["pieces_without_terrain"] += 1
            turn.warnings.append(_WITHOUT_TERRAIN)
        exposure = self.state.exposure.after(looks.power, piece.lit_m[1] > piece.lit_m[0])
        tracked, track = self.state.tracked, None
        if piece.flown_m:
            start_m, end_m = piece.flown_m
            start_m = tracked[1] if tracked and tracked[0] == piece.leg.number else start_m
            if end_m > start_m:
                tracked, track = (piece.leg.number, end_m), _track(frame, piece, start_m, end_m)
        blender = Blender(looks, exposure.layer, (piece.leg.number, piece.first_line))
        change = self._mosaic.draw(blender, track, piece.quality, piece.doubtful)
        self.state = TilerState(mosaic=self._mosaic.state, exposure=exposure, tracked=tracked)
        return change


def _track(frame: Frame, piece: Piece, start_m: float, end_m: float) -> Flown:
    leg = piece.leg
    places = frame.coordinates(*leg.ground_m(np.array([start_m, end_m]), np.zeros(2)))
    start, end = map(tuple, np.transpose(places).round(7).tolist())
    return Flown(
        leg=leg.number,
        start=start,
        end=end,
        time_s=round(leg.start_s + end_m / leg.speed_m_s, 3),
        heading_deg=round(math.degrees(leg.heading_rad), 2) % 360,
        height_m=round(leg.height_m, 2),
        speed_m_s=round(leg.speed_m_s, 3),
    )
