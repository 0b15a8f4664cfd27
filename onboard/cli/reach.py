"""How `status` and `set` reach a run, on this machine or over a network."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from onboard.errors import InputError

if TYPE_CHECKING:
    from onboard.stages.client import Client


def which_run(command: Callable[..., None]) -> Callable[..., None]:
    """The options that `client_for` takes."""
    file = click.Path(path_type=Path)
    for option in (
        click.option("--server-key", type=file, metavar="FILE", help="The aircraft's .key file."),
        click.option("--key", type=file, metavar="FILE", help="Your .key_secret file."),
        click.option("--address", metavar="tcp://HOST:PORT", help="A run's control.address."),
        click.option("--run", type=file, metavar="DIR", help="Which run, if several are going."),
    ):
        command = option(command)
    return command


def client_for(
    run: Path | None, address: str | None, key: Path | None, server_key: Path | None
) -> Client:
    from onboard.runtime.curve import Credentials
    from onboard.stages.client import Client, connect

    if not (address or key or server_key):
        return connect(run)
    if run or not (address and key and server_key):
        raise InputError("--address, --key and --server-key go together, and without --run")
    if not address.startswith("tcp://"):
        raise InputError(f"--address {address} should look like tcp://192.168.4.1:5600")
    return Client(address, Credentials.read(key, server_key))
