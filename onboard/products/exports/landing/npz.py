"""A leg's ground as arrays."""

from typing import BinaryIO

import numpy as np

from onboard.products.exports.request import Request
from onboard.products.landing.store import leg_ground


def write_npz(request: Request, file: BinaryIO) -> None:
    ground = leg_ground(request.folder, request.leg)
    east_m, north_m = ground.cells.places_m()
    np.savez(
        file,
        height_m=ground.height_m,
        height_error_m=ground.error_m,
        hazard=ground.hazard.astype(np.uint8),
        east_m=east_m,
        north_m=north_m,
    )
