"""The [governor] and [control] tables: who may change the budget of a run, and how."""

import re
from typing import Annotated, Literal

from onboard.config.tables.base import FILE, Table, about

Saving = Literal["filters", "autofocus", "block", "beam", "swath"]

_TCP = re.compile(r"tcp://[^\s/;]+:(\d{1,5})")


class Governor(Table, frozen=True, kw_only=True):
    """What is given up so that a live feed loses no pulse."""

    enabled: Annotated[bool, about("Give up quality when imaging falls behind")] = True
    order: Annotated[
        tuple[Saving, ...], about("What is given up, first to last; what is left out is kept")
    ] = ("autofocus", "filters", "block", "beam", "swath")

    def __post_init__(self) -> None:
        if twice := [name for name in self.order if self.order.count(name) > 1]:
            raise ValueError(f"order names {twice[0]} twice")


class Control(Table, frozen=True, kw_only=True):
    """Control and telemetry over a network. Without an address they are local."""

    address: Annotated[str, about("Where status and set are answered: tcp://HOST:PORT")] | None = (
        None
    )
    telemetry_address: (
        Annotated[str, about("Where telemetry is published: tcp://HOST:PORT")] | None
    ) = None
    secret_key: Annotated[str, about("This machine's .key_secret file"), FILE] | None = None
    client_keys: Annotated[
        tuple[str, ...], about("The .key file of each client admitted"), FILE
    ] = ()

    def __post_init__(self) -> None:
        for name in ("address", "telemetry_address"):
            if (address := getattr(self, name)) is None:
                continue
            if not ((found := _TCP.fullmatch(address)) and 0 < int(found[1]) < 1 << 16):
                raise ValueError(f"{name} = {address!r} should look like tcp://0.0.0.0:5600")
            if not (self.secret_key and self.client_keys):
                raise ValueError(f"{name} needs secret_key and client_keys: see onboard keys")
        if self.address and self.address == self.telemetry_address:
            raise ValueError("address and telemetry_address need different ports")
