"""Writes a leg as SICD in its NITF container, a piece at a time."""

from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray
from sarkit import sicd

from onboard.imaging.flow import Item
from onboard.imaging.stripmap.headers import Piece
from onboard.products.exports.request import Request, geographic
from onboard.products.exports.stripmap.sicd.chip import Chip
from onboard.products.exports.stripmap.sicd.flight import Flight
from onboard.products.exports.stripmap.sicd.metadata import describe
from onboard.products.exports.stripmap.sicd.spectrum import Spectrum
from onboard.products.reader import open_leg

_PIXEL = np.dtype(">c8")


def write_sicd(request: Request, file: BinaryIO) -> None:
    leg = open_leg(request.folder, request.leg)
    origin = geographic(leg.grid.leg.origin, "SICD")
    config = request.folder.radar_config
    spectrum = Spectrum(config, [piece.header for piece in leg.pieces])
    chip = Chip.of(leg, request, spectrum.strides())
    security = sicd.NitfSecurityFields(clas="U")
    metadata = sicd.NitfMetadata(
        xmltree=describe(config, leg, chip, Flight(chip, origin), spectrum),
        file_header_part=sicd.NitfFileHeaderPart(ostaid="onboard", security=security),
        im_subheader_part=sicd.NitfImSubheaderPart(isorce="onboard", security=security),
        de_subheader_part=sicd.NitfDeSubheaderPart(security=security),
    )
    # sarkit takes pixels only all at once, so it writes the rest and leaves zeros for them.
    layout = sicd.jbp_from_nitf_metadata(metadata)
    with sicd.NitfWriter(file, metadata, jbp_override=layout):
        row_offsets = [
            segment["Data"].get_offset() + row * len(chip.lines) * _PIXEL.itemsize
            for segment in layout["ImageSegments"]
            for row in range(segment["subheader"]["NROWS"].value)
        ]
        for item in leg.items():
            column, pixels = _turned(chip, item)
            for offset, row in zip(row_offsets, pixels, strict=False):
                file.seek(offset + column * _PIXEL.itemsize)
                file.write(row.tobytes())


def _turned(chip: Chip, item: Item[Piece]) -> tuple[int, NDArray]:
    """The first column that a piece fills, and its pixels as [row, column]. There may be none."""
    lines = item.header.first_line + np.arange(len(item.samples))
    columns, between = np.divmod(lines - chip.lines.start, chip.lines.step)
    kept = np.flatnonzero((columns >= 0) & (columns < len(chip.lines)) & (between == 0))
    kept = kept[:: chip.grid.side]
    if not len(kept):
        return 0, np.empty((0, 0), _PIXEL)
    pixels = item.samples[kept, chip.bins.start : chip.bins.stop : chip.bins.step].T
    return int(columns[kept[0]]), np.ascontiguousarray(pixels, _PIXEL)
