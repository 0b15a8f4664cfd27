"""The [source] table."""

from typing import Annotated, Literal

from onboard.config.table import Table, about


class SourceTable(Table, frozen=True, kw_only=True):
    """Where `onboard run` takes its pulses from."""

    kind: Annotated[Literal["simulator"], about("The kind of feed")] = "simulator"
