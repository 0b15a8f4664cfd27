"""`onboard check`, which says what a config gives, and `onboard configs`, which lists them."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from onboard.cli import options
from onboard.errors import InputError

if TYPE_CHECKING:
    from onboard.config.settings import BaseConfig


@click.command()
@click.argument("config")
@options.filters
@options.settings
def check(config: str, filters: str | None, settings: tuple[str, ...]) -> None:
    """Validate a config, and say what it gives and what it costs.

    CONFIG is a TOML file or the name of a shipped config.
    """
    from onboard.config.settings import RadarConfig
    from onboard.geometry.dem import open_dem
    from onboard.modes.registry import load_config, mode_of
    from onboard.nav.cruise import with_cruise
    from onboard.nav.feeds import check_libraries
    from onboard.pipeline.supervision.memory import memory_plan

    loaded = load_config(config, options.overrides(settings, filters))
    check_libraries(loaded)
    _check_access(Path(config), loaded)
    if isinstance(loaded, RadarConfig):
        open_dem(loaded)
    mode, feed = mode_of(loaded), loaded.feed
    flown, flight = with_cruise(loaded)
    for text in mode_of(flown).preflight().warnings:  # first, as one may explain a lack of memory
        click.echo(f"Warning: {text}", err=True)
    lines = ({"Flight": flight} if flight else {}) | mode_of(flown).figures()
    lines["Feed"] = f"{feed.rate_hz:,.6g} {feed.unit}s a second, as {feed.layout}"
    if feed.samples:  # else it depends on the recording
        plan = memory_plan(mode)
        lines["Memory"] = (
            f"{plan.planned_mib} MiB of the budget's {loaded.budget.memory_mib}; "
            f"at least {plan.needed_mib} MiB needed"
        )
    for label, text in lines.items():
        click.echo(f"{label + ':':11} {text}")


def _check_access(file: Path, config: BaseConfig) -> None:
    """Refuse keys that a run could not use, and files that the service could not read.

    A missing key is only a warning, since an aircraft's config is often checked on a laptop.
    """
    from onboard.runtime import service
    from onboard.runtime.sockets import key_pair, public_key

    control = config.control
    keys: dict[str, Callable[[str], object]] = {}
    if control.secret_key and (control.address or control.telemetry_address):
        keys = dict.fromkeys(control.client_keys, public_key)
        keys[control.secret_key] = key_pair
    for name in list(filter(_is_missing, keys)):
        click.echo(f"Warning: the key {name} does not exist here, and a run needs it", err=True)
        del keys[name]
    if is_services := file.is_file() and service.is_its_config(file):
        for name in (str(file.absolute()), *keys, *_data_files(config)):
            if obstacle := service.obstacle(Path(name)):
                raise InputError(f"the service cannot read {name}: {obstacle}")
    for name, read in keys.items():
        if not is_services or os.access(name, os.R_OK):  # its secret is closed to other users
            read(name)


def _is_missing(name: str) -> bool:
    """Whether a file is known to be absent. One in a folder that is closed to us may be there."""
    try:
        Path(name).stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _data_files(config: BaseConfig) -> Iterator[str]:
    """The files that a config names, apart from its keys."""
    from msgspec.inspect import type_info

    from onboard.config.schema import keys, names_file

    for key, field in keys(type_info(type(config))).items():
        if names_file(field.type) and not key.startswith("control."):
            found: list[object] = [config]
            for part in key.split("."):
                rows = [row for one in found for row in (one if type(one) is tuple else [one])]
                found = [getattr(row, part, None) for row in rows]
            # The nav may be an address.
            yield from (name for name in found if isinstance(name, str) and os.path.lexists(name))


@click.command()
@click.argument("name", required=False)
def configs(name: str | None) -> None:
    """List the shipped configs, or print one.

    For a copy to edit: onboard configs multirotor > radar.toml
    """
    from onboard.config.load import board_presets, shipped_configs, summary

    files = shipped_configs() | board_presets()
    if name is None:
        width = max(map(len, files))
        for known, file in files.items():
            click.echo(f"{known:{width}}  {summary(file)}")
    elif name in files:
        click.echo(files[name].read_bytes(), nl=False)
    else:
        raise InputError(f"no shipped config {name}: expected one of {', '.join(files)}")
