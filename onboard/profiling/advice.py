"""From the measurements to a budget."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from onboard.config.load import config_tables
from onboard.config.settings import Config
from onboard.config.tables.budget import Budget
from onboard.profiling.results import Setting
from onboard.stages.memory import SPARE_SHARE, memory_plan

BUSY_PERCENT = 50  # the rest is for heat, the radio's driver and other programs
_MEMORY_MARGIN = 1.25
_MEMORY_STEP_MIB = 32


def has_room(setting: Setting, cores: int) -> bool:
    busiest = max(cost.cpu_percent for cost in setting.stages.values())
    return setting.held and max(busiest, setting.total.cpu_percent / cores) <= BUSY_PERCENT


def choose(sweep: Sequence[Setting], cores: int, tolerance_db: float, needed: int = 0) -> Setting:
    """Of those with room, the fewest filters within `tolerance_db` of the sharpest."""
    roomy = [setting for setting in sweep if has_room(setting, cores)]
    if not roomy:
        return min(sweep, key=lambda setting: (not setting.held, setting.total.cpu_percent))
    # The test points keep clear of the swath's ends, which flatters a few wide bands.
    roomy = [setting for setting in roomy if setting.filters >= needed] or roomy[-1:]
    losses_db = [math.inf if each.focus_loss_db is None else each.focus_loss_db for each in roomy]
    enough_db = min(losses_db) + tolerance_db
    return next(each for each, db in zip(roomy, losses_db, strict=True) if db <= enough_db)


def budget_for(config: Config, setting: Setting) -> dict[str, int | float | str]:
    """A whole table, which keeps what the config had chosen for its other keys."""
    ample = replace(config.budget, filters=setting.filters, memory_mib=1 << 20)
    plan = memory_plan(replace(config, budget=ample))
    full_rings_mib = plan.needed_mib + (plan.planned_mib - plan.needed_mib) / SPARE_SHARE
    peak_mib = setting.total.memory_mib
    # The config's figure may be all that the board can spare: pass it only out of need.
    allowed_mib = max(config.budget.memory_mib, _rounded_up(plan.needed_mib, peak_mib))
    memory_mib = min(_rounded_up(full_rings_mib, _MEMORY_MARGIN * peak_mib), allowed_mib)
    chosen = {
        key: value
        for key, value in config_tables(config)["budget"].items()
        if getattr(config.budget, key) != getattr(Budget(), key)
    }
    return chosen | {"filters": setting.filters, "memory_mib": memory_mib}


def _rounded_up(*sizes_mib: float) -> int:
    return _MEMORY_STEP_MIB * math.ceil(max(sizes_mib) / _MEMORY_STEP_MIB)
