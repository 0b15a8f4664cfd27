"""A place on a run's local plane, in the terms that its user knows."""

import msgspec

from onboard.coordinates.geodesy import to_geographic
from onboard.products.folder import RunFolder
from onboard.products.map.index import Index


def place_in_words(folder: RunFolder, east_m: float, north_m: float) -> str:
    """In degrees if the run has a geographic position, and else in metres."""
    try:
        index = msgspec.json.decode((folder.tiles_path / "map.json").read_bytes(), type=Index)
    except (OSError, msgspec.DecodeError):
        index = None
    if not (index and index.origin):
        return f"{east_m:.1f} m east and {north_m:.1f} m north"
    lat_deg, lon_deg = map(float, to_geographic(index.origin, east_m, north_m))
    return f"latitude {lat_deg:.6f}° and longitude {lon_deg:.6f}°"
