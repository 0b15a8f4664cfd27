"""`onboard keys`."""

from pathlib import Path

import click


@click.command()
@click.argument("name", type=click.Path(path_type=Path))
def keys(name: Path) -> None:
    """Make NAME.key and NAME.key_secret, for control over a network."""
    from onboard.runtime.curve import make_keys

    if not name.name:
        raise click.BadParameter("give the keys a name, such as aircraft", param_hint="NAME")
    public, secret = make_keys(name.with_suffix("") if name.suffix == ".key" else name)
    click.echo(f"Give to the other end: {public}\nKeep on this machine:  {secret}")
