"""`onboard check`."""

from pkgutil import resolve_name

import click

from onboard.cli import options


@click.command()
@click.argument("config")
@options.filters
@options.settings
def check(config: str, filters: str | None, settings: tuple[str, ...]) -> None:
    """Validate a config, and say what it gives and what it costs.

    CONFIG is a TOML file or the name of a shipped config.
    """
    from onboard.config.load import load_config
    from onboard.config.settings import Config
    from onboard.nav.feeds import check_libraries
    from onboard.products.map.terrain import open_terrain
    from onboard.stages.memory import memory_plan
    from onboard.stages.modes import mode_for
    from onboard.stages.survey import survey

    loaded = load_config(config, options.overrides(settings, filters))
    check_libraries(loaded)
    if isinstance(loaded, Config):
        open_terrain(loaded)
    feed, warnings = loaded.feed, survey(loaded).warnings
    for text in warnings:  # first, since one may explain why the memory falls short
        click.echo(f"Warning: {text}", err=True)
    lines = resolve_name(mode_for(loaded.mode).check)(loaded)
    lines["Feed"] = f"{feed.rate_hz:,.6g} {feed.unit}s a second, as {feed.layout}"
    if feed.samples:  # else it depends on the recording
        plan = memory_plan(loaded)
        lines["Memory"] = (
            f"{plan.planned_mib} MiB of the budget's {loaded.budget.memory_mib}; "
            f"at least {plan.needed_mib} MiB needed"
        )
    for label, text in lines.items():
        click.echo(f"{label + ':':11} {text}")
