"""Finds, reads and writes configs. `modes.registry` supplies the config type of each mode."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import msgspec
import tomli_w
from msgspec import inspect

from onboard.config.schema import keys as schema_keys
from onboard.config.settings import BaseConfig
from onboard.config.validation import ConfigTypes, Provenance, explained, tidied
from onboard.errors import InputError
from onboard.formats.text import open_text

DEFAULT_MODE = "stripmap"
MAX_CONFIG_CHARACTERS = 1 << 20
# tomllib's time grows with the square of a key's parts, which may be bare or quoted.
_ENDLESS_KEY = re.compile(r"""(\.[ \t]*+([\w-]++|"([^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){100}""")

# Shipped configs lie inside the package when it is installed, and beside it in a checkout.
_PACKAGE = Path(__file__).resolve().parents[1]
_FOLDER = (_PACKAGE if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent) / "configs"


def read_config(
    types: ConfigTypes, path: str | Path, overrides: Mapping[str, object] | None
) -> BaseConfig:
    """Read a TOML file, or a shipped config by name. `overrides` maps "table.key" to a value."""
    shipped = shipped_configs()
    file = Path(path) if Path(path).is_file() else shipped.get(str(path), Path(path))
    if not file.exists() and str(path) in board_presets():
        raise InputError(
            f"{path} is part of a config. Add it to yours: onboard configs {path} >> radar.toml"
        )
    if not file.exists():
        raise InputError(f"no config {path}: not a file, nor one of {', '.join(shipped)}")
    with open_text(file) as stream:
        text = stream.read(MAX_CONFIG_CHARACTERS + 1)
    if "\0" in text:
        raise InputError(f"{file} is not text, so not a config")
    if len(text) > MAX_CONFIG_CHARACTERS:
        raise InputError(f"{file} is over 1 MiB, too large for a config")
    tables = _parsed(text, file)
    try:
        return convert_tables(types, tables, overrides, file.parent)
    except InputError as error:
        raise InputError(f"{path}{', as overridden' if overrides else ''}: {error}") from None


def convert_tables(
    types: ConfigTypes,
    tables: Mapping[str, Any],
    overrides: Mapping[str, object] | None,
    folder: Path,
) -> BaseConfig:
    """Validate nested dictionaries, as TOML or JSON gives them.

    Their paths count from `folder`, and those of `overrides` from the working directory.
    """
    tables, overrides = dict(tables), dict(overrides or {})
    mode = _take_mode(overrides, types, _take_mode(tables, types, DEFAULT_MODE))
    schema = inspect.type_info(types[mode])
    merged = tidied(tables, schema, "", Provenance(mode, types, folder))
    for dotted, value in overrides.items():
        for key in reversed(dotted.split(".")):
            value = {key: value}
        merged = _merged(merged, tidied(value, schema, "", Provenance(mode, types, Path())))
    try:
        return msgspec.convert(merged, types[mode])
    except msgspec.ValidationError as error:
        raise InputError(explained(str(error), merged, schema_keys(schema))) from None


def config_tables(config: BaseConfig) -> dict[str, Any]:
    """The inverse of `convert_tables`, with every default filled in."""
    return _without_none(msgspec.to_builtins(config))


def config_toml(config: BaseConfig) -> str:
    return tomli_w.dumps(config_tables(config))


def parse_assignment(text: str) -> tuple[str, object]:
    """Split `table.key=value`. A value that is not TOML is text, so words need no quotes."""
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{text!r} should look like table.key=value")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def _take_mode(settings: dict[str, Any], types: ConfigTypes, default: str) -> str:
    """Removes `mode`, which is no key like the others: it decides what they are."""
    given = [settings.pop(key) for key in list(settings) if key.strip().lower() == "mode"]
    if len(given) > 1:
        raise InputError("mode is given twice")
    mode = re.sub("[_ ]", "-", str(given[0]).strip().lower()) if given else default
    if mode not in types:
        raise InputError(f"mode = {given[0]!r}: expected {' or '.join(map(repr, types))}")
    return mode


def _parsed(text: str, file: Path) -> dict[str, Any]:
    if _ENDLESS_KEY.search(text):
        raise InputError(f"{file} has a key of over 100 parts")
    # Text pasted from a web page has no-break spaces, which TOML allows only inside strings.
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        fault = f"{error}{_quoted_line(text, error)}"
        if str(error).startswith("Cannot declare"):  # as after pasting a preset or a budget
            fault += ". Merge the two tables into one"
        raise InputError(f"{file} is not valid TOML: {fault}") from None


def _merged(base: Any, change: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    return base | {key: _merged(base.get(key), value) for key, value in change.items()}


def _quoted_line(text: str, error: Exception) -> str:
    found = re.search(r"line (\d+)", str(error))
    lines = text.split("\n")
    return f": {lines[int(found[1]) - 1].strip()[:100]}" if found else ""


def _without_none(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_without_none, value))
    if not isinstance(value, dict):
        return value
    return {key: _without_none(item) for key, item in value.items() if item is not None}


def shipped_configs() -> dict[str, Path]:
    """The configs that come with onboard, by name. Only those under `live/` open a radio."""
    return _named("*.toml") | _named("live/*.toml")


def board_presets() -> dict[str, Path]:
    """The settings for particular boards, by name. Each is a part to add to a whole config."""
    return _named("boards/*.toml")


def summary(file: Path) -> str:
    """The first sentence of the comment that opens the file."""
    lines = file.read_text(encoding="utf-8").splitlines()
    comment = "".join(line[1:] for line in takewhile(lambda line: line.startswith("#"), lines))
    return comment.partition(". ")[0].strip(" .")


def _named(pattern: str) -> dict[str, Path]:
    stems = (file.relative_to(_FOLDER).with_suffix("") for file in _FOLDER.glob(pattern))
    return {name: _FOLDER / f"{name}.toml" for name in sorted(map(str, stems))}
