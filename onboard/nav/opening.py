"""Picks the guide that a job needs."""

import math
from pathlib import Path

from onboard.config.modes import AnyConfig
from onboard.config.settings import Config
from onboard.coordinates.leg import CORRIDOR_M
from onboard.nav.decided import Decided, decided_with
from onboard.nav.fixes import NavFeed
from onboard.nav.follower import OnFixes
from onboard.nav.guide import Guide, NavState
from onboard.nav.locator import Locator
from onboard.nav.navigator import Navigator


def open_guide(
    config: AnyConfig,
    feed: NavFeed | None,
    *,
    pulses: int | None,
    exact: bool,
    stored_legs: Path | None,
    state: NavState | None,
    on_fixes: OnFixes | None,
) -> Guide:
    """`feed` is a simulator's own nav, and `stored_legs` is where a flight may have left its legs.

    `exact` focusing follows any path, so its legs have no corridor to keep to.
    """
    placing = config.feed.placing
    if not isinstance(config, Config) or placing == "poses":
        return Locator(config, feed, state=state, on_fixes=on_fixes)
    if stored_legs and placing == "legs" and not exact and decided_with(stored_legs, config):
        return Decided(stored_legs)
    corridor_m = math.inf if exact else CORRIDOR_M
    return Navigator(
        config, feed, corridor_m=corridor_m, pulses=pulses, state=state, on_fixes=on_fixes
    )
