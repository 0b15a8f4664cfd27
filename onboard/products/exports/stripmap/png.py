"""A leg as a picture."""

from typing import BinaryIO

from onboard.products.exports.request import Request
from onboard.products.pictures.leg import write_picture
from onboard.products.reader import open_leg


def write_png(request: Request, file: BinaryIO) -> None:
    write_picture(open_leg(request.folder, request.leg), file)
