"""The tile step of a mode whose focus step gives point clouds, and its layers on the map."""

import math
from collections import defaultdict
from functools import partial
from typing import Protocol

import msgspec
import numpy as np
from msgspec.structs import asdict, replace
from numpy.typing import NDArray

from onboard.config.image import Relief
from onboard.config.source import Feed
from onboard.formats.atomic import remove_partial_files
from onboard.products.disk import TILES, write_if_room
from onboard.products.folder import RunFolder
from onboard.products.map.frame import Frame
from onboard.products.map.index import Change, Flown, Layer, Legend
from onboard.products.map.mosaic import Grid, Mosaic, MosaicState, put_grid
from onboard.products.relief import cells as c
from onboard.products.relief.cells import SIDE, Name, Obstacle, Sheets, Window
from onboard.stream.points import AMPLITUDE, Cloud
from onboard.stream.step import Context, Item

HEIGHT_COLOURS = ("#2b5d8a", "#5fa777", "#e6d96a", "#e08a3c", "#c4262e")
OBSTACLE_COLOUR = "#ff2d95"
OBSTACLES = Layer(
    name="obstacles",
    title="Obstacles",
    legend=Legend.classes(["Obstacle"], [OBSTACLE_COLOUR]),
    kind="geojson",
)
_GREYS = ("#000000", "#ffffff")

MAX_LIVE_OBSTACLES = 200  # the nearest; an export has them all
_DRAWN_TOGETHER = 6  # sheets a side


class HasRelief(Protocol):
    """The config of any mode that makes a relief."""

    @property
    def relief(self) -> Relief: ...

    @property
    def feed(self) -> Feed: ...


class Obstacles(msgspec.Struct, frozen=True, kw_only=True, tag_field="topic", tag="obstacles"):
    """The message that follows every cloud, nearest first. Each list replaces the last."""

    flight_s: float
    position_m: tuple[float, float, float]
    obstacles: list[Obstacle]
    offsets: dict[str, float] = {}


class TilerState(msgspec.Struct, frozen=True, kw_only=True):
    mosaic: MosaicState | None = None
    amplitude_layer: Layer | None = None
    latest: Obstacles | None = None
    drawn: list[Obstacle] = []  # on the map, which falls behind while the disk fails
    unpublished: tuple[Change, ...] = ()


class Tiler:
    """Stores each cloud, merges it into the sheets, and draws those that it touched.

    The obstacles are published whatever becomes of the disk.
    """

    def __init__(self, config: HasRelief, state: TilerState | None, folder: RunFolder) -> None:
        self.state = state or TilerState()
        self._folder, self._relief = folder, config.relief
        self._is_passive = config.feed.domain == "real"
        self._sheets = Sheets(folder.path, config.relief)
        self._mosaic = Mosaic(folder.tiles_path, self.state.mosaic)
        for path in self._sheets.path, folder.frames_path:
            remove_partial_files(path)

    def advance(self, context: Context[Cloud]) -> Item | None:
        if changes := self.state.unpublished:
            self.state = replace(self.state, unpublished=changes[1:])
            return Item(changes[0])
        if not context.inbox:
            return None
        item = context.inbox[0]
        cloud, points = item.header, item.samples
        c.store_points(self._folder, item, context)
        names = self._sheets.add(cloud.number, points)
        found = self._obstacles(cloud, names)
        write_if_room(self._folder.path, TILES, context, partial(self._show, item, names, found))
        self.state = replace(self.state, mosaic=self._mosaic.state, latest=found)
        context.counters["points"] += len(points)
        context.inbox.popleft()
        return Item(found)

    def _show(self, item: Item[Cloud], names: list[Name], found: Obstacles) -> None:
        """Save and draw the sheets of a cloud. The changes wait in `state.unpublished`."""
        cloud, state, mosaic = item.header, self.state, self._mosaic
        self._sheets.save()
        layer = state.amplitude_layer or (
            _temperature_layer() if self._is_passive else _echo_layer(item.samples[:, AMPLITUDE])
        )
        frame = mosaic.frame(cloud.origin, 0.9 * self._relief.cell_m)  # a pixel for every cell
        track = None
        if state.latest:
            ends = (frame.coordinates(*at.position_m[:2]) for at in (state.latest, cloud))
            track = _flown(state.latest, cloud, *((float(x), float(y)) for x, y in ends))
        changes = self._draw(cloud, names, found.obstacles, layer, track)
        index = mosaic.state.index
        is_unlisted = index and index.bounds and not index.layer(OBSTACLES.name)
        if found.obstacles != state.drawn or is_unlisted:  # an empty list says "none found"
            shapes = _obstacle_shapes(found.obstacles, frame)
            changes.append(mosaic.put_shapes(OBSTACLES, shapes))
        self.state = replace(
            state, amplitude_layer=layer, drawn=found.obstacles, unpublished=tuple(changes)
        )

    def _draw(
        self,
        cloud: Cloud,
        names: list[Name],
        obstacles: list[Obstacle],
        layer: Layer,
        track: Flown | None,
    ) -> list[Change]:
        west, south = map(min, zip(*names, strict=True))
        groups = defaultdict(list)
        for east, north in names:
            group = (east - west) // _DRAWN_TOGETHER, (north - south) // _DRAWN_TOGETHER
            groups[group].append((east, north))
        changes = []
        for together in groups.values():
            window = Window.around(together, margin=1)
            cells, axes_m = self._sheets.cells(window), window.axes_m(self._relief.cell_m)
            for shown, values in (
                (layer, c.amplitude(cells) ** (1 if self._is_passive else 2)),
                (
                    _height_layer(self._relief.obstacle_m),
                    _with_tops(c.height_m(cells), axes_m, obstacles),
                ),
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
            offsets=cloud.offsets,
        )


def _with_tops(
    height_m: NDArray, axes_m: tuple[NDArray, NDArray], obstacles: list[Obstacle]
) -> NDArray:
    """Give each obstacle's height to the four cells nearest to it.

    A pixel shows the cell at its middle, so the one under a mast may else show the ground beside.
    """
    east_m, north_m = axes_m
    cell_m = east_m[1] - east_m[0]
    for top in obstacles:
        near = np.ix_(abs(north_m - top.north_m) < cell_m, abs(east_m - top.east_m) < cell_m)
        height_m[near] = np.fmax(height_m[near], top.height_m)
    return height_m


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


def shown_heights_m(obstacle_m: float) -> tuple[float, float]:
    """The ends of the colour scale: level ground is green, and an obstacle orange to red."""
    return -obstacle_m / 2, 1.5 * obstacle_m


def _height_layer(obstacle_m: float) -> Layer:
    shown_m = shown_heights_m(obstacle_m)
    legend = Legend(
        unit="m",
        levels=(1, 30, 130, 220, 255),
        values=(-20 * obstacle_m, *shown_m, 6 * obstacle_m, 20 * obstacle_m),
        shown=shown_m,
        colours=HEIGHT_COLOURS,
    )
    # The highest is the most urgent, as a mean would sink a mast into the ground around it.
    return Layer(name="height", title="Height", legend=legend, urgent=(254,))


def _echo_layer(amplitude: NDArray) -> Layer:
    """The layer of echo power. A radar is uncalibrated, so the first amplitudes set its scale."""
    usual_db = float(np.rint(20 * np.log10(max(np.median(amplitude), 1e-15))))
    legend = Legend.linear("dB", usual_db - 50, usual_db + 70, _GREYS)
    legend = replace(legend, shown=(usual_db - 15, usual_db + 20))
    return Layer(name="amplitude", title="Radar brightness", legend=legend)


def _temperature_layer() -> Layer:
    legend = replace(Legend.linear("K", 0, 381, _GREYS), shown=(200.0, 320.0))
    return Layer(name="amplitude", title="Temperature", legend=legend)


def _obstacle_shapes(obstacles: list[Obstacle], frame: Frame) -> bytes:
    features = [
        {
            "type": "Feature",
            "geometry": {
                "type": "Point",
                "coordinates": list(map(float, frame.coordinates(found.east_m, found.north_m))),
            },
            "properties": {"value": 0, "label": f"{found.height_in_words()} high", **asdict(found)},
        }
        for found in obstacles
    ]
    return msgspec.json.encode({"type": "FeatureCollection", "features": features})
