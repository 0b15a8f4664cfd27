"""What a mode tells the profiler. The rest of it knows no geometry."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name

from onboard.config.settings import Config
from onboard.errors import InputError

_PLANNERS = {"stripmap": "onboard.profiling.stripmap:plan"}


@dataclass(frozen=True)
class Plan:
    config: Config  # for the simulator, with no radio, autopilot, recording or governor
    span_s: float  # the flight time that goes into one piece of the image
    filters: Sequence[int | None] = (None,)
    focus_loss_db: Callable[[int], float] | None = None
    needed_filters: int = 0  # by prediction


def plan_for(config: Config, filters: Sequence[int], quick: bool) -> Plan:
    """With no `filters`, the mode chooses them."""
    if config.mode not in _PLANNERS:
        raise InputError(f"mode = {config.mode!r} cannot be profiled: only stripmap can")
    return resolve_name(_PLANNERS[config.mode])(config, filters, quick)
