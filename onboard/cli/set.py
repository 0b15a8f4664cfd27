"""`onboard set`."""

from typing import Any

import click

from onboard.cli import options
from onboard.cli.status import client_for, which_run


@click.command("set")
@click.argument("settings", nargs=-1, required=True, metavar="budget.KEY=VALUE...")
@which_run
def set_budget(settings: tuple[str, ...], **where: Any) -> None:
    """Change the budget of a running pipeline, from its next block on.

    For example: onboard set budget.filters=3
    """
    values = options.overrides(settings)
    status = client_for(**where).set(values)
    for key in (name.rpartition(".")[2].lower() for name in values):
        if key in status["budget"]:
            asked, in_force = (str(status[part][key]).lower() for part in ("budget", "in_force"))
            held = f" (the governor holds it at {in_force} for now)" if in_force != asked else ""
            click.echo(f"budget.{key} = {asked}{held}")
