"""Sites as GeoJSON: a disc for each, best first."""

import json
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from onboard.coordinates.geodesy import to_geographic
from onboard.coordinates.leg import Origin
from onboard.errors import InputError
from onboard.imaging.landing.site import Site
from onboard.products.folder import RunFolder
from onboard.products.map.frame import Frame

_CORNERS = 32


def described(sites: Sequence[Site], origin: Origin | None) -> list[dict[str, Any]]:
    """Each site's fields, with its rank and, if the run has one, its place on the Earth."""
    found = []
    for rank, site in enumerate(sites, 1):
        fields = {"rank": rank, **msgspec.structs.asdict(site)}
        if origin:
            lat_deg, lon_deg = map(float, to_geographic(origin, site.east_m, site.north_m))
            alt_m = round(origin.alt_m + site.height_m, 2)
            fields |= {"lat_deg": round(lat_deg, 8), "lon_deg": round(lon_deg, 8), "alt_m": alt_m}
        found.append(fields)
    return found


def geojson(sites: Sequence[Site], origin: Origin | None, frame: Frame) -> bytes:
    turn = np.exp(2j * np.pi * (np.arange(_CORNERS + 1) % _CORNERS) / _CORNERS)
    features = []
    for site, fields in zip(sites, described(sites, origin), strict=True):
        rim_m = site.east_m + 1j * site.north_m + site.radius_m * turn
        ring = np.transpose(frame.coordinates(rim_m.real, rim_m.imag)).round(8).tolist()
        label = f"Site {fields['rank']}: margin {site.margin_m:.1f} m, slope {site.slope_deg:.1f}°"
        geometry = {"type": "Polygon", "coordinates": [ring]}
        properties = fields | {"label": label}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return json.dumps({"type": "FeatureCollection", "features": features}).encode() + b"\n"


def stored_geojson(folder: RunFolder) -> bytes:
    try:
        return (folder.tiles_path / "sites.geojson").read_bytes()
    except FileNotFoundError:
        raise InputError(f"{folder.path}: no ground has been searched for sites") from None


def stored_sites(folder: RunFolder) -> list[Site]:
    """Best first. None if the file is missing or damaged."""
    try:
        features = json.loads(stored_geojson(folder))["features"]
        return [msgspec.convert(feature["properties"], Site) for feature in features]
    except (InputError, ValueError, LookupError, TypeError):
        return []
