"""The config that travels with a recording."""

from msgspec.structs import replace

from onboard.config.modes import AnyConfig
from onboard.config.settings import Config


def with_stored_nav(config: AnyConfig, nav: str | None) -> AnyConfig:
    """`nav` names the file beside the recording, whose times are on its clock."""
    if config.flight is None:
        return config
    changes: dict[str, object] = {"platform": replace(config.flight, nav=nav, nav_offset_s=None)}
    if isinstance(config, Config):  # the nav is its track now
        changes["simulation"] = replace(config.simulation, survey_legs=0)
    return replace(config, **changes)
