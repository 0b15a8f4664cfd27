"""Picks the placer that a job needs, and falls back to the nav where stored legs end early."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from onboard.config.settings import BaseConfig, RadarConfig
from onboard.config.timing import Timing
from onboard.errors import InputError
from onboard.geometry.leg import Bends
from onboard.nav.fixes import NavFeed
from onboard.nav.placers import LegPlacer, PosePlacer, StoredPlacer
from onboard.nav.placing import NavState, Placer
from onboard.nav.sorties import Sortie
from onboard.nav.stored_legs import stored_reach, stored_with
from onboard.nav.track import OnFixes


def open_placer(
    config: BaseConfig,
    feed: NavFeed | None,
    *,
    pulses: int | None,
    stored_legs: Path | None,
    state: NavState | None,
    on_fixes: OnFixes | None,
    sorties: Sequence[Sortie] = (),
    bends: Bends | None = None,
    first: int = 0,
    timing: Timing | None = None,
) -> Placer:
    """Open the placer that the config's mode needs.

    `feed` is the source's own nav, as a simulator has. `stored_legs` is where a flight may have
    left its legs: they hold no poses. `sorties` are those that the flight stored beside them.
    No pulse before `first` will be asked for. `timing` is the source's, and else the config's.
    """
    placing, timing = config.feed.placing, timing or config.feed.timing
    if not isinstance(config, RadarConfig) or placing == "poses":
        return PosePlacer(
            config, feed, pulses=pulses, state=state, on_fixes=on_fixes, timing=timing
        )
    from_nav = partial(
        LegPlacer,
        config,
        feed,
        bends=bends,
        first=first,
        pulses=pulses,
        state=state,
        on_fixes=on_fixes,
        timing=timing,
    )
    if stored_legs and placing == "legs" and stored_with(stored_legs, config):
        return _stored_unless_short(stored_legs, from_nav, sorties, pulses, timing)
    return from_nav()


def _stored_unless_short(
    path: Path,
    from_nav: Callable[[], "LegPlacer"],
    sorties: Sequence[Sortie],
    pulses: int | None,
    timing: Timing,
) -> Placer:
    """Open the stored legs, unless they are cut short and the nav places pulses beyond them.

    The nav then places all the pulses, since a leg from each would leave a seam in the image.
    """
    reach = stored_reach(path)
    if pulses is None or reach.stop >= pulses:
        return StoredPlacer(path)
    ends = f"{path} ends at {timing.time_s(reach.stop):.1f} s of {timing.time_s(pulses):.1f} s"
    cause = "the nav has no later leg"
    try:
        with ExitStack() as unless_kept:
            placer = unless_kept.enter_context(closing(from_nav()))
            placer.sorties = list(sorties)
            later = [leg for leg in placer.planned() if leg.stop > reach.stop]
            if reach.is_between_legs:  # the flight may have ended a leg sooner, or seen no stub
                least = timing.mean_rate_hz
                later = [leg for leg in later if leg.start >= reach.stop and len(leg) > least]
            if later:
                placer.warnings.append(f"{ends}, so all pulses are placed afresh from the nav")
                unless_kept.pop_all()
                return placer
    except InputError as error:
        cause = str(error)
    stored = StoredPlacer(path)
    if not reach.is_between_legs:
        stored.warnings.append(f"{ends}, and the later pulses are not imaged: {cause}")
    return stored
