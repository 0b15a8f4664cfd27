"""The relief's layers on the map."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.imaging.relief.obstacles import Obstacle
from onboard.products.map.frame import Frame
from onboard.products.map.index import Layer, Legend

HEIGHT_COLOURS = ("#2b5d8a", "#5fa777", "#e6d96a", "#e08a3c", "#c4262e")
OBSTACLE_COLOUR = "#ff2d95"
OBSTACLES = Layer(
    name="obstacles",
    title="Obstacles",
    legend=Legend.classes(["Obstacle"], [OBSTACLE_COLOUR]),
    kind="geojson",
)
_GREYS = ("#000000", "#ffffff")


def shown_heights_m(obstacle_m: float) -> tuple[float, float]:
    """Level ground is green, and an obstacle orange to red."""
    return -obstacle_m / 2, 1.5 * obstacle_m


def height_layer(obstacle_m: float) -> Layer:
    shown_m = shown_heights_m(obstacle_m)
    legend = Legend(
        unit="m",
        levels=(1, 40, 200, 255),
        values=(-20 * obstacle_m, *shown_m, 20 * obstacle_m),
        shown=shown_m,
        colours=HEIGHT_COLOURS,
    )
    return Layer(name="height", title="Height", legend=legend)


def echo_layer(amplitude: NDArray) -> Layer:
    """For power. A radar is uncalibrated, so the scale is set around these first amplitudes."""
    usual_db = float(np.rint(20 * np.log10(max(np.median(amplitude), 1e-15))))
    legend = Legend.linear("dB", usual_db - 50, usual_db + 70, _GREYS)
    legend = msgspec.structs.replace(legend, shown=(usual_db - 15, usual_db + 20))
    return Layer(name="amplitude", title="Radar brightness", legend=legend)


def temperature_layer() -> Layer:
    legend = msgspec.structs.replace(Legend.linear("K", 0, 381, _GREYS), shown=(200.0, 320.0))
    return Layer(name="amplitude", title="Temperature", legend=legend)


def obstacle_shapes(obstacles: list[Obstacle], frame: Frame) -> bytes:
    features = [
        {
            "type": "Feature",
            "geometry": {
                "type": "Point",
                "coordinates": list(map(float, frame.coordinates(found.east_m, found.north_m))),
            },
            "properties": {"value": 0, "label": f"{found.height_m:.0f} m high"},
        }
        for found in obstacles
    ]
    return msgspec.json.encode({"type": "FeatureCollection", "features": features})
