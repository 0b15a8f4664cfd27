"""Describes a leg's image in SICD's XML: a range, zero-Doppler grid, as INCA has it."""

import math
from datetime import UTC, datetime, timedelta
from importlib.metadata import version
from typing import Any

import numpy as np
from lxml import etree
from sarkit import sicd, wgs84

from onboard.config.settings import Config
from onboard.products.exports.stripmap.sicd.chip import Chip
from onboard.products.exports.stripmap.sicd.flight import Flight
from onboard.products.exports.stripmap.sicd.spectrum import Spectrum
from onboard.products.reader import StoredLeg

_NAMESPACE = "urn:SICD:1.3.0"
_CLOCK_START = datetime(1970, 1, 1, tzinfo=UTC)  # the pulses' clock has no date


def describe(
    config: Config, leg: StoredLeg, chip: Chip, flight: Flight, spectrum: Spectrum
) -> etree.ElementTree:
    radar, line, headers = config.radar, leg.grid.leg, [piece.header for piece in leg.pieces]
    flown_m = max(header.flown_m[1] if header.flown_m else leg.length_m for header in headers)
    duration_s = max(flown_m / line.speed_m_s, 1 / radar.prf_hz)
    low_hz, high_hz = radar.carrier_hz + radar.bandwidth_hz * np.array([-0.5, 0.5])
    rows, columns = chip.shape
    row, column = spectrum.directions(chip.steps_m)
    squint_rad = math.radians(spectrum.squint_deg)
    column_s_m = leg.grid.side / line.speed_m_s
    lead_s_m = math.tan(squint_rad) / line.speed_m_s  # for each metre of range
    doppler_hz = 2 * line.speed_m_s * math.sin(squint_rad) / radar.wavelength_m
    autofocus = any(header.quality.autofocus for header in headers)

    sections: dict[str, dict[str, Any]] = {
        "CollectionInfo": {
            "CollectorName": "onboard",
            "CoreName": f"leg{line.number}",
            "CollectType": "MONOSTATIC",
            "RadarMode": {"ModeType": "STRIPMAP"},
            "Classification": "UNCLASSIFIED",
        },
        "ImageCreation": {
            "Application": f"onboard {version('onboard')}",
            "DateTime": datetime.now(UTC),
        },
        "ImageData": {
            "PixelType": "RE32F_IM32F",
            "NumRows": rows,
            "NumCols": columns,
            "FirstRow": 0,
            "FirstCol": 0,
            "FullImage": {"NumRows": rows, "NumCols": columns},
            "SCPPixel": chip.centre,
        },
        "GeoData": _places(chip, flight),
        "Grid": {
            "ImagePlane": "SLANT",
            "Type": "RGZERO",
            "TimeCOAPoly": np.array(
                [[flight.closest_s - flight.range_m * lead_s_m, column_s_m], [-lead_s_m, 0]]
            ),
            "Row": {"UVectECF": flight.outward, **row},
            "Col": {"UVectECF": flight.ahead * leg.grid.side, **column},
        },
        "Timeline": {
            "CollectStart": _CLOCK_START + timedelta(seconds=line.start_s),
            "CollectDuration": duration_s,
        },
        "Position": {"ARPPoly": flight.track},
        "RadarCollection": {
            "TxFrequency": {"Min": low_hz, "Max": high_hz},
            "TxPolarization": "UNKNOWN",
            "RcvChannels": {
                "@size": 1,
                "ChanParameters": [{"@index": 1, "TxRcvPolarization": "UNKNOWN"}],
            },
        },
        "ImageFormation": {
            "RcvChanProc": {"NumChanProc": 1, "ChanIndex": [1]},
            "TxRcvPolarizationProc": "UNKNOWN",
            "TStartProc": 0.0,
            "TEndProc": duration_s,
            "TxFrequencyProc": {"MinProc": low_hz, "MaxProc": high_hz},
            "ImageFormAlgo": "RMA",
            "STBeamComp": "NO",
            "ImageBeamComp": "NO",
            "AzAutofocus": "SV" if autofocus else "NO",
            "RgAutofocus": "NO",
        },
        "RMA": {
            "RMAlgoType": "RG_DOP",
            "ImageType": "INCA",
            "INCA": {
                "TimeCAPoly": np.array([flight.closest_s, column_s_m]),
                "R_CA_SCP": flight.range_m,
                "FreqZero": radar.carrier_hz,
                "DRateSFPoly": np.array([[line.speed_m_s / flight.speed_m_s]]),
                "DopCentroidPoly": np.array([[doppler_hz]]),
                "DopCentroidCOA": True,
            },
        },
    }
    tree = etree.ElementTree(etree.Element(f"{{{_NAMESPACE}}}SICD", nsmap={None: _NAMESPACE}))
    root = sicd.ElementWrapper(tree.getroot())
    root.from_dict(sections)
    root["SCPCOA"] = sicd.compute_scp_coa(tree)
    return tree


def _places(chip: Chip, flight: Flight) -> dict[str, Any]:
    """The corners are only a guide: the slant plane, dropped straight onto the ground."""
    centre = wgs84.cartesian_to_geodetic(flight.centre_m)
    pixels = np.array([[0, 0], [0, 1], [1, 1], [1, 0]]) * (np.array(chip.shape) - 1) - chip.centre
    axes = np.array([flight.outward, flight.ahead * chip.grid.side])
    slant_m = pixels * chip.steps_m @ axes
    normal, up = np.cross(*axes), wgs84.up(centre)
    corners_m = flight.centre_m + slant_m - np.outer(slant_m @ up / (normal @ up), normal)
    return {
        "EarthModel": "WGS_84",
        "SCP": {"ECF": flight.centre_m, "LLH": centre},
        "ImageCorners": wgs84.cartesian_to_geodetic(corners_m)[:, :2],
    }
