"""Reads the picture that `camera.picture` names."""

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from onboard.config.modes.radiometer import RadiometerConfig
from onboard.errors import InputError

SIDE = 512  # the longer one, in pixels
_ASPECT_TOLERANCE = 0.1


def camera_picture(config: RadiometerConfig) -> NDArray | None:
    """`[row, column, red green blue]` from 0 to 255, in the proportions of the scan."""
    if not (path := config.camera.picture):
        return None
    rows, columns = config.scan.rows, config.scan.columns
    size = tuple(max(1, round(SIDE * side / max(rows, columns))) for side in (columns, rows))
    try:
        with Image.open(path, formats=["PNG", "JPEG", "TIFF", "BMP", "PPM"]) as opened:
            opened.draft("RGB", (SIDE, SIDE))
            picture = ImageOps.exif_transpose(opened)
    except Exception as error:  # damage surfaces as whatever the library trips over
        cause = getattr(error, "strerror", None) or "it is no whole PNG, JPEG, TIFF, BMP or PPM"
        raise InputError(f"camera.picture: cannot read {path}: {cause}") from None
    if abs(picture.width * rows / (picture.height * columns) - 1) > _ASPECT_TOLERANCE:
        raise InputError(
            f"camera.picture: {path} is {picture.width} wide and {picture.height} high, and the "
            f"scan {columns} by {rows}: crop it to the scanned field"
        )
    if picture.mode[0] in "IF":  # more than 8 bits, which a conversion would clip
        levels = np.nan_to_num(np.asarray(picture, np.float32))
        picture = Image.fromarray((levels - levels.min()) * (255 / (np.ptp(levels) or 1)))
    return np.asarray(picture.convert("RGB").resize((size[0], size[1]), Image.Resampling.BILINEAR))
