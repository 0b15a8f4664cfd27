"""Chooses a projection in metres for a map."""

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer

from onboard.coordinates.geodesy import to_geographic, wrapped_deg
from onboard.coordinates.leg import Origin
from onboard.products.exports.request import outline
from onboard.products.map.index import Bounds

_LOCAL = 'LOCAL_CS["Local east and north",UNIT["metre",1],AXIS["East",EAST],AXIS["North",NORTH]]'
_UTM_NORTH, _UTM_SOUTH, _UPS_NORTH, _UPS_SOUTH = 32600, 32700, 5041, 5042  # EPSG codes
_UTM_REACH_DEG = 4.5  # of arc from a zone's meridian, where its scale is 0.3 % out


class Metric:
    """A `Projection`: one UTM zone, carried on past its edges, or else what serves better."""

    def __init__(self, origin: Origin | None, bounds_m: Bounds) -> None:
        self.crs = _LOCAL
        self._transformer = None
        if origin:
            plane = CRS(proj="aeqd", datum="WGS84", lat_0=origin.lat_deg, lon_0=origin.lon_deg)
            code = _epsg_code(origin, bounds_m)
            self.crs = f"EPSG:{code}" if code else plane.to_wkt()
            self._transformer = Transformer.from_crs(plane, self.crs, always_xy=True)

    def from_local(self, east_m: NDArray, north_m: NDArray) -> tuple[NDArray, NDArray]:
        if self._transformer is None:
            return east_m, north_m
        return self._transformer.transform(east_m, north_m)

    def to_local(self, x: NDArray, y: NDArray) -> tuple[NDArray, NDArray]:
        if self._transformer is None:
            return x, y
        return self._transformer.transform(x, y, direction="INVERSE")


def _epsg_code(origin: Origin, bounds_m: Bounds) -> int | None:
    west, south, east, north = bounds_m
    middle_lat_deg, middle_lon_deg = to_geographic(origin, (west + east) / 2, (south + north) / 2)
    if not -80 <= middle_lat_deg <= 84:
        return _UPS_NORTH if middle_lat_deg > 0 else _UPS_SOUTH
    zone = int((middle_lon_deg + 180) // 6) % 60 + 1
    lat_deg, lon_deg = to_geographic(origin, *outline(bounds_m))
    off_meridian_deg = wrapped_deg(lon_deg - (6 * zone - 183)) * np.cos(np.radians(lat_deg))
    if abs(off_meridian_deg).max() > _UTM_REACH_DEG:
        return None
    return (_UTM_NORTH if middle_lat_deg >= 0 else _UTM_SOUTH) + zone
