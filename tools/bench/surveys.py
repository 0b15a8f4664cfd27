"""Landing surveys of simulated ground, through the real steps in this process."""

from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.landing import LandingConfig
from onboard.imaging.flow import Turn
from onboard.imaging.landing.footprint import footprint
from onboard.imaging.landing.ground import Ground
from onboard.imaging.landing.site import Site
from onboard.products.folder import RunFolder
from onboard.products.landing.shapes import stored_sites
from onboard.products.landing.store import leg_ground
from onboard.products.landing.tiler import Tiler
from onboard.sources.simulated.landing import LandingSimulator
from onboard.stages.inline import focused_batches


def surveyed(config: LandingConfig, out: Path) -> tuple[Ground, list[Site]]:
    """What the run folder `out` holds after a pass with no sway, which needs no nav."""
    folder = RunFolder.create(out, config)
    tiler = Tiler(config, None, folder)
    turn = Turn(config.budget, deque(focused_batches(_batches(config), config)), ended=True)
    while turn.inbox:
        tiler.advance(turn)
    return leg_ground(folder, None), stored_sites(folder)


def _batches(config: LandingConfig) -> Iterator[NDArray]:
    source, shape = LandingSimulator(config), (footprint(config).batch, *config.feed.shape)
    while batch := source.read(room := np.empty(shape, source.dtype)):
        yield room[: batch.pulses]
