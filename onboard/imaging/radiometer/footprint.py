"""The memory that the radiometer needs."""

from onboard.config.modes.radiometer import RadiometerConfig
from onboard.config.named_files import camera
from onboard.imaging import framewise
from onboard.imaging.flow import Footprint
from onboard.imaging.radiometer.beams import MOST_TERMS, reach_cells


def footprint(config: RadiometerConfig) -> Footprint:
    scan, beam = config.scan, config.beam
    side = max(scan.rows, scan.columns) + round(scan.beam_cells) + 2
    terms = MOST_TERMS if beam.file or beam.estimate else 1
    values = 2 * scan.rows * scan.columns
    working_bytes = 8 * side**2 * (40 + 8 * terms * scan.antennas)
    if beam.estimate:
        values += (2 * reach_cells(2 * scan.beam_cells) + 1) ** 2
    if beam.known_scene:
        working_bytes += 8 * 6 * (2 * reach_cells(scan.beam_cells) + 1) ** 4
    if config.camera.picture:
        values += camera.SIDE**2
        working_bytes += 64 * camera.SIDE**2
    return framewise.footprint(config.feed.item_bytes, values, working_bytes)
