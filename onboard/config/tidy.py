"""Forgives spellings that have one meaning, refuses unknown keys, and makes paths absolute."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec import inspect

from onboard.config.explain import suggestion
from onboard.config.schema import alternatives, choices, names_file, takes_number
from onboard.config.tables.platform import nav_address
from onboard.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?")


@dataclass(frozen=True)
class Context:
    """Of some settings: the mode that they are for, and the folder that their paths count from."""

    mode: str
    folder: Path


def tidied(value: Any, schema: inspect.Type, name: str, context: Context) -> Any:
    tables = alternatives(schema, inspect.StructType)
    if tables and isinstance(value, Mapping):
        fields = {field.name: field.type for field in tables[0].fields}
        tidy: dict[str, Any] = {}
        for written, item in value.items():
            key = written.strip().lower()
            dotted = f"{name}.{key}".lstrip(".")
            if key not in fields:
                raise InputError(f"unknown key {dotted}{suggestion(dotted, context.mode)}")
            if key in tidy:
                raise InputError(f"{dotted} is given twice")
            tidy[key] = tidied(item, fields[key], dotted, context)
        return tidy
    for rows in alternatives(schema, inspect.VarTupleType):
        if alternatives(rows.item_type, inspect.StructType) and isinstance(value, list | tuple):
            return [tidied(row, rows.item_type, name, context) for row in value]
    if isinstance(value, str):
        value = _meant(value, schema, name)
    elif hasattr(value, "tolist"):  # a NumPy number or array, from a notebook
        value = value.tolist()
    if isinstance(value, float) and value.is_integer() and alternatives(schema, inspect.IntType):
        return int(value)
    return _located(value, name, context.folder) if names_file(schema) else value


def _meant(text: str, schema: inspect.Type, name: str) -> object:
    """The choice, truth value or number that some text spells, where the key takes one."""
    if "\ufffd" in text:
        raise InputError(f"{name} has letters of an unknown code page: save the file as UTF-8")
    word = text.strip().lower()
    if word in choices(schema):
        return word
    if word in ("true", "false") and alternatives(schema, inspect.BoolType):
        return word == "true"
    if _NUMBER.fullmatch(word) and takes_number(schema):
        return float(word)
    return text


def _located(value: Any, name: str, folder: Path) -> Any:
    """Absolute, so that it holds wherever the config is copied."""
    if isinstance(value, list | tuple):
        return [_located(item, name, folder) for item in value]
    with suppress(AttributeError, TypeError, ValueError):  # validation names these
        if (path := value.strip()) and not (name == "platform.nav" and nav_address(path)):
            return str((folder / os.path.expanduser(path)).absolute())  # noqa: PTH111 - Path's raises for "~track.csv"
    return value
