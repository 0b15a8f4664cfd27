"""`onboard configs`."""

import click

from onboard.errors import InputError


@click.command()
@click.argument("name", required=False)
def configs(name: str | None) -> None:
    """List the shipped configs, or print one.

    For a copy to edit: onboard configs multirotor > radar.toml
    """
    from onboard.config.shipped import board_presets, shipped_configs, summary

    files = shipped_configs() | board_presets()
    if name is None:
        width = max(map(len, files))
        for known, file in files.items():
            click.echo(f"{known:{width}}  {summary(file)}")
    elif name in files:
        click.echo(files[name].read_bytes(), nl=False)
    else:
        raise InputError(f"no shipped config {name}: expected one of {', '.join(files)}")
