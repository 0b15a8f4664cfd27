"""The tile step for looks, which merges each into the stored mean and draws the map from that.

Drawing costs more than merging, so it is not done for every look. New ground is drawn soon, and
ground that has only grown smoother waits for several more looks, or for the end of its leg.
"""

import math
from functools import partial

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.formats.atomic import remove_partial_files
from onboard.modes.stripmap import solved_track
from onboard.modes.stripmap.assembly import StripWriter
from onboard.modes.stripmap.brightness import mean_power
from onboard.modes.stripmap.plan import most_pixel_m
from onboard.modes.stripmap.tile import Exposure
from onboard.products.disk import TILES, write_if_room
from onboard.products.folder import RunFolder
from onboard.products.map.frame import Frame, Patch
from onboard.products.map.index import Change, Flown, Layer
from onboard.products.map.levels import levels_of
from onboard.products.map.mosaic import Mosaic, MosaicState
from onboard.products.map.tiles import Tile
from onboard.products.sheets.store import Place, SheetGrid, Sheets
from onboard.stream.headers import Look, MapBlocks
from onboard.stream.step import Context, Item

_BEAT_S = 2.0  # of flight, from one drawing to the next
_SYNC_S = 8.0  # of flight. Each sync writes again all the ground that is in the beam
_NEW_WAIT, _SMOOTHER_WAIT = 2.5, 10.0  # in apertures, at most
_KEPT_BYTES = 3 << 20
_MOST_SHEETS = 64  # in one change, so that no unit of work takes long
_SETTLING_LOOKS = 8  # the very first show only a sliver of the nearest ground


class _Stale(msgspec.Struct, frozen=True, array_like=True):
    """A sheet that has had looks since it was last drawn."""

    place: Place
    due_s: float
    doubtful: bool


class _Fix(msgspec.Struct, frozen=True):
    """Where the antenna was at a time on the pulses' clock."""

    leg: int
    time_s: float
    place_m: tuple[float, ...]


class LookTilerState(msgspec.Struct, frozen=True, kw_only=True):
    mosaic: MosaicState = MosaicState()
    exposure: Exposure = Exposure()
    stamp: int = 0  # the count of items taken
    grid: SheetGrid | None = None
    stale: tuple[_Stale, ...] = ()
    beat_s: float | None = None  # of the last drawing in this leg
    drawing: Look | None = None  # the item that called for the drawing that is under way
    latest: _Fix | None = None
    tracked: _Fix | None = None  # where the written track ends
    unsynced: tuple[Place, ...] = ()  # sheets that have been drawn since `synced_s`
    synced_s: float = -math.inf


class LookTiler:
    """The step from looks to map changes. Items that are repeated leave the same files."""

    def __init__(
        self, config: RadarConfig, state: LookTilerState | None, folder: RunFolder
    ) -> None:
        self.state = state or LookTilerState()
        self._config, self._folder = config, folder
        self._mosaic = Mosaic(folder.tiles_path, self.state.mosaic)
        self._strip = StripWriter(folder)
        self._sheets = Sheets(folder.sheets_path, self.state.grid) if self.state.grid else None
        # Freeing one large array teaches glibc to keep this much, where it would otherwise give
        # the temporaries of every sheet back to the system and fault them in again.
        np.empty(_KEPT_BYTES, np.uint8)
        remove_partial_files(folder.pieces_path)
        remove_partial_files(folder.sheets_path)

    def advance(self, context: Context[Look]) -> Item[Change] | None:
        if look := self.state.drawing:
            draw = partial(self._draw, look)
            if change := write_if_room(self._folder.path, TILES, context, draw):
                return Item(change)
            self.state = replace(self.state, drawing=None)  # the sheets stay stale, for next time
        if context.inbox:
            self._take(context.inbox[0], context)
            context.inbox.popleft()
        return None

    def _take(self, item: Item[Look], context: Context[Look]) -> None:
        look = item.header
        self.state = replace(self.state, stamp=self.state.stamp + 1)
        if look.solved:
            store = partial(solved_track.store, self._folder, look.leg.number, look.solved)
            write_if_room(self._folder.path, TILES, context, store)
        if look.blocks:
            merge = partial(self._merge, look, look.blocks, item.samples)
            write_if_room(self._folder.path, TILES, context, merge, item.samples.nbytes)
        else:
            self._strip.take(item, self.state.stamp, context)

        state, now_s = self.state, look.time_s[1]
        if look.closes:
            if self._sheets:
                sync = partial(self._sheets.sync, [*state.unsynced], look.leg.number)
                write_if_room(self._folder.path, TILES, context, sync)
            drawing = look if state.stale else None
            self.state = replace(state, beat_s=None, drawing=drawing, unsynced=())
            return
        tracked, number = state.tracked, look.leg.number
        if not tracked or tracked.leg != number:  # a curve does not begin on its leg's line
            tracked = _Fix(number, look.time_s[0], look.start_place_m)
        self.state = replace(state, latest=_Fix(number, now_s, look.place_m), tracked=tracked)
        if state.stale and (state.beat_s is None or now_s >= state.beat_s + _BEAT_S):
            drawing = replace(look, blocks=None, slc=None, solved=None)
            self.state = replace(self.state, beat_s=now_s, drawing=drawing)

    def _merge(self, look: Look, blocks: MapBlocks, power: NDArray) -> None:
        state = self.state
        grid = state.grid or SheetGrid(pixel_m=blocks.pixel_m, origin=look.leg.origin)
        self._sheets = self._sheets or Sheets(self._folder.sheets_path, grid)
        reached = self._sheets.merge(look.leg.number, blocks, power, state.stamp, look.doubtful)
        if not reached:
            return
        stale, (start_s, end_s) = {each.place: each for each in state.stale}, look.time_s
        for place, is_new in reached.items():
            due_s = _round_time_s(
                end_s, (end_s - start_s) * (_NEW_WAIT if is_new else _SMOOTHER_WAIT)
            )
            was = stale.get(place) or _Stale(place, math.inf, False)
            stale[place] = _Stale(place, min(was.due_s, due_s), was.doubtful or look.doubtful)
        settles = state.exposure.pieces >= _SETTLING_LOOKS
        exposure = state.exposure.after(power.reshape(len(power), -1), settles)
        self.state = replace(state, grid=grid, stale=tuple(stale.values()), exposure=exposure)

    def _draw(self, look: Look) -> Change:
        state, sheets = self.state, self._sheets
        assert sheets, "no sheet is stale before one is merged"
        due = [each for each in state.stale if look.closes or each.due_s <= look.time_s[1]]
        # With none due, the next takes its turn early, so that the track keeps up.
        due = sorted(due or [min(state.stale, key=lambda it: it.due_s)], key=lambda it: it.place)
        places = [each.place for each in due[:_MOST_SHEETS]]
        unsynced, synced_s = {*state.unsynced, *places}, state.synced_s
        if look.closes or look.time_s[1] >= synced_s + _SYNC_S:
            sheets.sync(sorted(unsynced), look.leg.number)
            unsynced, synced_s = set(), look.time_s[1]
        frame = self._mosaic.frame(look.leg.origin, most_pixel_m(self._config))
        layer = state.exposure.layer_for(self._config)
        painter = _Repainter(self._config, sheets, places, layer, state.stamp)
        doubtful = any(each.doubtful for each in due[:_MOST_SHEETS])
        track = _track(frame, look, state.tracked, state.latest)
        change = self._mosaic.draw(painter, track, look.quality, doubtful)
        self.state = replace(
            state,
            mosaic=self._mosaic.state,
            stale=tuple(each for each in state.stale if each.place not in places),
            drawing=look if len(due) > len(places) else None,
            tracked=state.latest,
            unsynced=tuple(sorted(unsynced)),
            synced_s=synced_s,
        )
        return change


def _round_time_s(now_s: float, most_wait_s: float) -> float:
    """The next multiple of a power of two, so that the sheets under one tile fall due together."""
    step_s = 2.0 ** math.floor(math.log2(max(most_wait_s, _BEAT_S)))
    return math.ceil(now_s / step_s) * step_s


class _Repainter:
    """A `Painter` that replaces the pixels over some sheets with the mean of all their looks."""

    def __init__(
        self, config: RadarConfig, sheets: Sheets, places: list[Place], layer: Layer, stamp: int
    ) -> None:
        self.layer = layer
        self.source: tuple[int, ...] = (stamp,)
        self._config, self._sheets = config, sheets
        self._south_west = np.min(places, axis=0)
        north, east = (places - self._south_west).T
        counts = np.zeros((north.max() + 2, east.max() + 2), np.int32)
        counts[north + 1, east + 1] = 1
        self._counts = counts.cumsum(axis=0).cumsum(axis=1)  # of those south and west of a corner
        north_m, east_m = np.transpose([self._south_west, np.max(places, 0) + 1]) * sheets.sheet_m
        self.corners_m = east_m.repeat(2), np.tile(north_m, 2)

    def is_near(self, east_m: NDArray, north_m: NDArray, margin_m: float) -> NDArray:
        sheet_m, counts = self._sheets.sheet_m, self._counts
        (south, north), (west, east) = (
            [
                np.clip(edge - first, 0, size - 1).astype(np.intp)
                for edge in (
                    np.floor((place_m - margin_m) / sheet_m),
                    np.ceil((place_m + margin_m) / sheet_m),
                )
            ]
            for place_m, first, size in zip(
                (north_m, east_m), self._south_west, counts.shape, strict=True
            )
        )
        return counts[north, east] + counts[south, west] > counts[north, west] + counts[south, east]

    def paint(self, tile: Tile, patch: Patch) -> bool:
        power = mean_power(self._config, self._sheets, patch)
        if not (seen := np.isfinite(power)).any():
            return False
        tile.levels[patch.window] = levels_of(self.layer.legend).encode(power) * seen
        return True


def _track(frame: Frame, look: Look, since: _Fix | None, until: _Fix | None) -> Flown | None:
    """The chord of the true track between two fixes."""
    leg = look.leg
    if not since or not until or until.leg != leg.number or until.time_s <= since.time_s:
        return None
    east_m, north_m, _ = np.transpose([since.place_m, until.place_m])
    start, end = map(tuple, np.transpose(frame.coordinates(east_m, north_m)).round(7).tolist())
    step_m = float(east_m[1] - east_m[0]), float(north_m[1] - north_m[0])
    return Flown(
        leg=leg.number,
        start=start,
        end=end,
        time_s=round(until.time_s, 3),
        heading_deg=round(math.degrees(math.atan2(*step_m)), 2) % 360,
        height_m=round(until.place_m[2], 2),
        speed_m_s=round(math.hypot(*step_m) / (until.time_s - since.time_s), 3),
    )
