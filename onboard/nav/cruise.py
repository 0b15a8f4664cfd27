"""The speed and the height that a nav file's flight keeps, for the figures of `onboard check`."""

from contextlib import closing
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from onboard.config.platform import nav_address
from onboard.config.settings import Config
from onboard.errors import InputError
from onboard.nav.feeds import open_nav
from onboard.nav.screening import POSITION
from onboard.nav.smoothing import VELOCITY
from onboard.nav.track import TrackBuilder

_CRUISING = 0.5  # of the usual speed: slower fixes are of hovers, turns and the ground


def with_cruise(config: Config) -> tuple[Config, str | None]:
    """Return the config with its nav file's speed and height, and words on where they are from.

    A nav that is live, absent or unreadable leaves what the config states. With no nav, there are
    no words.
    """
    platform = config.flight
    if not (platform and platform.nav):
        return config, None
    try:
        if nav_address(platform.nav):
            raise InputError("the nav is live")
        speed_m_s, height_m = _cruise(config)
    except InputError as error:
        stated = ("speed", platform.speed_m_s, "m/s"), ("height", platform.height_m, "m")
        parts = (
            f"{name} unknown" if value is None else f"{name} {value:g} {unit} as stated"
            for name, value, unit in stated
        )
        return config, f"{', '.join(parts)}: {str(error).removeprefix('platform.nav: ')}"
    flown = replace(platform, speed_m_s=speed_m_s, height_m=max(height_m, 0.0))
    words = f"{speed_m_s:.4g} m/s at a height of {height_m:,.1f} m, by {Path(platform.nav).name}"
    return replace(config, platform=flown), words


def _cruise(config: Config) -> tuple[float, float]:
    """The median speed over the ground and the median height, while under way."""
    with closing(open_nav(config)) as feed:
        builder = TrackBuilder(config, feed, None, None, config.feed.timing)
        builder.extend(None, final=True)
    knots = builder.track.knots
    speeds_m_s = np.hypot(*knots[:, VELOCITY][:, :2].T)
    if not speeds_m_s.any():
        raise InputError("the nav shows no motion")
    # Each fix counts for the distance that it covers, so a long wait on the ground is nothing.
    usual_m_s = np.quantile(speeds_m_s, 0.5, weights=speeds_m_s, method="inverted_cdf")
    cruising = speeds_m_s > _CRUISING * usual_m_s
    return float(np.median(speeds_m_s[cruising])), float(np.median(knots[cruising, POSITION][:, 2]))
