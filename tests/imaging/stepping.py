"""Runs a mode's accumulate and focus steps in this process."""

from pkgutil import resolve_name

import numpy as np

from onboard.imaging.flow import Item, Turn, state_type
from onboard.imaging.frames import Frames
from onboard.imaging.relief.points import COLUMNS
from onboard.nav.locator import Locator
from onboard.runtime.codec import decode, encode
from onboard.stages.modes import MODES


def simulated(config):
    """All of its samples, and a locator for them."""
    source = resolve_name(MODES[config.mode].simulator)(config, None)
    samples, done = np.empty((source.total, *config.feed.shape), source.dtype), 0
    while batch := source.read(samples[done:]):
        done += batch.pulses
    return samples, Locator(config, getattr(source, "nav", None))


def measured_points(config, samples, locator=None, batch=64, restarts=False, turn=None):
    """With `restarts`, each step is built anew from its state for every turn."""
    locator, mode = locator or Locator(config), MODES[config.mode]
    items = [
        Item(Frames(first=first, poses=locator.poses(first, len(part))), part)
        for first in range(0, len(samples), batch)
        for part in [samples[first : first + batch]]
    ]
    turn = turn or Turn(config.budget)
    for name in mode.accumulate, mode.focus:
        kind, made = resolve_name(name), []
        step = kind(config, None)
        for item in [*items, None]:
            turn.ended = item is None
            turn.inbox.extend([item] if item else [])
            while result := step.advance(turn):
                made.append(result)
                if restarts:
                    step = kind(config, decode(encode(step.state), state_type(kind)))
        assert not turn.inbox
        items = made
    return np.concatenate([np.empty((0, len(COLUMNS))), *(item.samples for item in items)])
