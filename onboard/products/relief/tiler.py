"""The tile step of a mode whose focus step gives clouds of points."""

import math
from collections import defaultdict
from typing import Protocol

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.feed import Feed
from onboard.config.tables.relief import Relief
from onboard.imaging.flow import Item, Turn
from onboard.imaging.relief import cells as c
from onboard.imaging.relief.obstacles import Obstacle
from onboard.imaging.relief.points import AMPLITUDE, Cloud
from onboard.products.atomic import remove_partial_files
from onboard.products.disk import TILES, write_if_room
from onboard.products.folder import RunFolder
from onboard.products.frames import store_frame
from onboard.products.map.grids import Grid, put_grid
from onboard.products.map.index import Change, Flown, Layer
from onboard.products.map.mosaic import Mosaic, MosaicState
from onboard.products.relief import layers
from onboard.products.relief.sheets import SIDE, Name, Sheets, Window

MAX_LIVE_OBSTACLES = 200  # the nearest; an export has them all
_DRAWN_TOGETHER = 6  # sheets a side


class HasRelief(Protocol):
    @property
    def relief(self) -> Relief: ...

    @property
    def feed(self) -> Feed: ...


class Obstacles(msgspec.Struct, frozen=True, kw_only=True, tag_field="topic", tag="obstacles"):
    """Published after every cloud, nearest first. Each list replaces the last."""

    flight_s: float
    position_m: tuple[float, float, float]
    obstacles: list[Obstacle]


class TilerState(msgspec.Struct, frozen=True, kw_only=True):
    mosaic: MosaicState | None = None
    amplitude_layer: Layer | None = None
    latest: Obstacles | None = None
    unpublished: tuple[Change, ...] = ()


class Tiler:
    """Stores each cloud, merges it into the sheets, and draws those that it touched."""

    def __init__(self, config: HasRelief, state: TilerState | None, folder: RunFolder) -> None:
        self.state = state or TilerState()
        self._folder, self._relief = folder, config.relief
        self._is_passive = config.feed.domain == "real"
        self._sheets = Sheets(folder.path, config.relief)
        self._mosaic = Mosaic(folder.tiles_path, self.state.mosaic)
        for path in self._sheets.path, folder.frames_path:
            remove_partial_files(path)

    def advance(self, turn: Turn[Cloud]) -> Item | None:
        if changes := self.state.unpublished:
            self.state = replace(self.state, unpublished=changes[1:])
            return Item(changes[0])
        if not turn.inbox:
            return None
        cloud, points = turn.inbox[0].header, turn.inbox[0].samples
        store_frame(self._folder, cloud.number, {"points": points}, turn.counters)
        found = write_if_room(
            self._folder.path, TILES, turn.counters, lambda: self.add(cloud, points)
        )
        turn.counters["points"] += len(points)
        turn.inbox.popleft()
        return Item(found) if found else None

    def add(self, cloud: Cloud, points: NDArray) -> Obstacles:
        """Needs at least one point. The map's changes are left in `state.unpublished`."""
        state, mosaic = self.state, self._mosaic
        layer = state.amplitude_layer or (
            layers.temperature_layer()
            if self._is_passive
            else layers.echo_layer(points[:, AMPLITUDE])
        )
        frame = mosaic.frame(cloud.origin, 0.9 * self._relief.cell_m)  # a pixel for every cell
        names = self._sheets.add(cloud.number, points)
        track = None
        if state.latest:
            ends = (frame.coordinates(*at.position_m[:2]) for at in (state.latest, cloud))
            track = _flown(state.latest, cloud, *((float(x), float(y)) for x, y in ends))
        changes = self._draw(cloud, names, layer, track)
        found = self._obstacles(cloud, names)
        if found.obstacles != (state.latest.obstacles if state.latest else []):
            shapes = layers.obstacle_shapes(found.obstacles, frame)
            changes.append(mosaic.put_shapes(layers.OBSTACLES, shapes))
        self.state = TilerState(
            mosaic=mosaic.state, amplitude_layer=layer, latest=found, unpublished=tuple(changes)
        )
        return found

    def _draw(
        self, cloud: Cloud, names: list[Name], layer: Layer, track: Flown | None
    ) -> list[Change]:
        west, south = map(min, zip(*names, strict=True))
        groups = defaultdict(list)
        for east, north in names:
            group = (east - west) // _DRAWN_TOGETHER, (north - south) // _DRAWN_TOGETHER
            groups[group].append((east, north))
        changes = []
        for together in groups.values():
            window = Window.around(together)
            cells, axes_m = self._sheets.cells(window), window.axes_m(self._relief.cell_m)
            for shown, values in (
                (layer, c.amplitude(cells) ** (1 if self._is_passive else 2)),
                (layers.height_layer(self._relief.obstacle_m), c.height_m(cells)),
            ):
                grid = Grid(values, *axes_m, cloud.origin)
                changes.append(put_grid(self._mosaic, shown, grid, track))
                track = None
        return changes

    def _obstacles(self, cloud: Cloud, names: list[Name]) -> Obstacles:
        sheet_m = SIDE * self._relief.cell_m
        earlier = self.state.latest.obstacles if self.state.latest else []
        found = {it for it in earlier if (it.east_m // sheet_m, it.north_m // sheet_m) not in names}
        found.update(it for name in names for it in self._sheets.obstacles(name))
        nearest = sorted(
            found, key=lambda it: math.dist((it.east_m, it.north_m), cloud.position_m[:2])
        )
        return Obstacles(
            flight_s=cloud.time_s,
            position_m=cloud.position_m,
            obstacles=nearest[:MAX_LIVE_OBSTACLES],
        )


def _flown(
    before: Obstacles, cloud: Cloud, start: tuple[float, float], end: tuple[float, float]
) -> Flown:
    east_m, north_m, _ = map(float, np.subtract(cloud.position_m, before.position_m))
    return Flown(
        leg=0,
        start=start,
        end=end,
        time_s=cloud.time_s,
        heading_deg=math.degrees(math.atan2(east_m, north_m)) % 360,
        height_m=cloud.position_m[2],
        speed_m_s=math.hypot(east_m, north_m) / (cloud.time_s - before.flight_s),
    )
