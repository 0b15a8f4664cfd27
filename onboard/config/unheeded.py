"""Finds settings that would do nothing. They get a warning, so that one file can serve widely."""

from collections.abc import Iterable

from msgspec.structs import fields

from onboard.config.settings import BaseConfig
from onboard.config.tables.base import Table


def unheeded(config: BaseConfig) -> list[str]:
    """Warnings of keys that are set, and that the mode or the kind of source ignores."""
    source = config.source
    ignored = {
        f'mode = "{config.mode}"': config.UNHEEDED,
        f'source.kind = "{source.kind}"': [f"source.{key}" for key in source.unheeded],
    }
    return [
        f"{who} ignores {', '.join(changed)}"
        for who, names in ignored.items()
        if (changed := _changed(config, names))
    ]


def _changed(config: BaseConfig, names: Iterable[str]) -> list[str]:
    """Of these keys, and the keys of these tables, those that differ from their defaults."""
    changed = []
    for table_name, _, key in (name.partition(".") for name in names):
        table: Table = getattr(config, table_name)
        changed += [
            f"{table_name}.{field.name}"
            for field in fields(table)
            if key in ("", field.name) and getattr(table, field.name) != field.default
        ]
    return changed
