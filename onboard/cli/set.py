"""`onboard set`."""

from pathlib import Path
from typing import Any

import click

from onboard.cli import options
from onboard.cli.reach import client_for, which_run
from onboard.errors import InputError


@click.command("set")
@click.argument("settings", nargs=-1, required=True, metavar="budget.KEY=VALUE...")
@which_run
def set_budget(settings: tuple[str, ...], **where: Any) -> None:
    """Change the budget of a running pipeline, from its next block on.

    For example: onboard set budget.filters=3
    """
    for text in settings:
        if "=" not in text and Path(text).is_dir():
            raise InputError(f"{text} is a folder: to pick that run, write --run {text}")
    values = options.overrides(settings)
    status = client_for(**where).set(values)
    for key in (name.rpartition(".")[2].lower() for name in values):
        if key in status["budget"]:
            asked, in_force = (str(status[part][key]).lower() for part in ("budget", "in_force"))
            held = f" (the governor holds it at {in_force} for now)" if in_force != asked else ""
            click.echo(f"budget.{key} = {asked}{held}")
