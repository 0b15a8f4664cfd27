"""The [simulation] table."""

from onboard.config.table import Table


class Simulation(Table, frozen=True, kw_only=True):
    """The scene that the simulator flies past."""
