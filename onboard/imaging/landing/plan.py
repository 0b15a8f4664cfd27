"""The sizes that follow from a landing config. Light enough for every process to work out."""

from math import ceil, floor, inf, sqrt

from msgspec.structs import replace

from onboard.config.modes.landing import LandingConfig
from onboard.config.settings import Config
from onboard.config.tables.budget import Budget
from onboard.imaging.stripmap.geometry import BLOCK_S
from onboard.imaging.stripmap.pointing import planned_speed_m_s

BUMP_SPAN_M = 15.0  # a bump or pit is measured from the plane through this much ground
AMPLE_MARGIN_M = 25.0  # more counts for no more, so that only nearby ground decides a site
_LEAST_ROWS = 8
_LEAN_M = 5.0  # either side of the level swath, where higher and lower ground is seen


def section_rows(config: LandingConfig, speed_m_s: float = inf) -> int:
    """The rows of cells that one block finishes."""
    block_s = BLOCK_S if config.budget.block_s == "auto" else config.budget.block_s
    speed_m_s = min(speed_m_s, planned_speed_m_s(config))
    return max(floor(block_s * speed_m_s / config.landing.cell_m), _LEAST_ROWS)


def context_m(config: LandingConfig) -> float:
    """The ground before and after a section that is needed to judge it."""
    cell_m = config.landing.cell_m
    return max(BUMP_SPAN_M / 2 + 3 * cell_m, 8 * cell_m)


def block_m(config: LandingConfig) -> float:
    return section_rows(config) * config.landing.cell_m + 2 * context_m(config)


def site_rows(config: LandingConfig) -> int:
    """How far from a site's middle the ground still counts."""
    return ceil((config.landing.site_diameter_m / 2 + AMPLE_MARGIN_M) / config.landing.cell_m) + 1


def columns_beside(config: LandingConfig, height_m: float) -> range:
    near_m, far_m = (
        sqrt(max(range_m**2 - height_m**2, 0))
        for range_m in (config.image.near_m, config.image.far_m)
    )
    cell_m = config.landing.cell_m
    return range(floor(max(near_m - _LEAN_M, 0) / cell_m), ceil((far_m + _LEAN_M) / cell_m) + 1)


def channel_config(config: LandingConfig) -> Config:
    """How each channel is focused: whole, in one block, and with no taper to spoil its band."""
    block_s = 1.15 * block_m(config) / planned_speed_m_s(config)
    budget = Budget(
        filters=config.budget.filters, focus_loss_db=config.budget.focus_loss_db, block_s=block_s
    )
    return replace(config, image=replace(config.image, window="none"), budget=budget)
