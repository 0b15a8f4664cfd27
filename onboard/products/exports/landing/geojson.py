"""The sites of all legs."""

from typing import BinaryIO

from onboard.products.exports.request import Request
from onboard.products.landing.shapes import stored_geojson


def write_geojson(request: Request, file: BinaryIO) -> None:
    file.write(stored_geojson(request.folder))
