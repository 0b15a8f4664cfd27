"""The brightness of all legs as a GeoTIFF."""

from typing import BinaryIO

from onboard.products.exports.geotiff import write_geotiff
from onboard.products.exports.request import Request
from onboard.products.exports.stripmap.brightness import Brightness


def write_tif(request: Request, file: BinaryIO) -> None:
    write_geotiff(Brightness(request), file)
