"""The sizes that follow from a stereo config."""

from onboard.config.modes.stereo import StereoConfig

BASELINES = 0.6, 3.0  # the least and most between two views that are matched
VIEW_BASELINES = 0.25  # the least from one view to the next
HELD_VIEWS = 4
MOST_PLANES = 128
_WINDOW_BEAMS = 4.5


def window_cells(config: StereoConfig) -> int:
    """The side of the patch that is matched."""
    return max(round(_WINDOW_BEAMS * config.scan.beam_cells), 7, 2 * config.scan.row_step) | 1
