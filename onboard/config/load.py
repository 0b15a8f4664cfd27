"""Reads and writes configs, and turns validation errors into messages that name the key."""

import difflib
import os
import re
import reprlib
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import tomli_w
from msgspec import inspect

from onboard.config.platform import nav_address
from onboard.config.settings import Config
from onboard.config.text import open_text
from onboard.errors import InputError

MAX_CONFIG_CHARACTERS = 1 << 20
_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "object": "a table",
    "array": "a list",
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def shipped_configs() -> dict[str, Path]:
    """The example configs by name: in the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_config(
    path: str | Path = "reference", overrides: Mapping[str, object] | None = None
) -> Config:
    """Read a TOML file, or a shipped config by name. `overrides` maps "table.key" to a value."""
    shipped = shipped_configs()
    file = Path(path) if Path(path).is_file() else shipped.get(str(path), Path(path))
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
        return config_from_tables(tables, overrides, file.parent)
    except InputError as error:
        raise InputError(f"{path}{', as overridden' if overrides else ''}: {error}") from None


def config_from_tables(
    tables: Mapping[str, Any], overrides: Mapping[str, object] | None = None, folder: Path = Path()
) -> Config:
    """Validate nested dictionaries, as TOML or JSON gives them.

    Their paths count from `folder`, and those of `overrides` from the working directory.
    """
    schema = inspect.type_info(Config)
    merged = _located(_tidied(tables, schema, ""), folder)
    for dotted, value in (overrides or {}).items():
        for key in reversed(dotted.split(".")):
            value = {key: value}
        merged = _merged(merged, _located(_tidied(value, schema, ""), Path()))
    try:
        return msgspec.convert(merged, Config)
    except msgspec.ValidationError as error:
        raise InputError(_explained(str(error), merged)) from None


def config_tables(config: Config) -> dict[str, Any]:
    """The inverse of `config_from_tables`, with every default filled in."""
    return _without_none(msgspec.to_builtins(config))


def config_toml(config: Config) -> str:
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


def keys(schema: inspect.Type | None = None, prefix: str = "") -> dict[str, inspect.Field]:
    """Every table and key by its dotted name."""
    found = {}
    for table in _alternatives(schema or inspect.type_info(Config), inspect.StructType):
        for field in table.fields:
            found[prefix + field.name] = field
            found.update(keys(field.type, f"{prefix}{field.name}."))
    return found


def _parsed(text: str, file: Path) -> dict[str, Any]:
    # Text pasted from a web page has no-break spaces, which TOML allows only inside strings.
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid TOML: {error}{_quoted_line(text, error)}") from None


def _alternatives(schema: inspect.Type, kind: type) -> list[Any]:
    """The members of a union, or the type itself, that are of one kind."""
    if isinstance(schema, inspect.Metadata):
        return _alternatives(schema.type, kind)
    if isinstance(schema, inspect.UnionType):
        return [found for member in schema.types for found in _alternatives(member, kind)]
    return [schema] if isinstance(schema, kind) else []


def _choices(schema: inspect.Type) -> list[str]:
    return [word for words in _alternatives(schema, inspect.LiteralType) for word in words.values]


def _takes_number(schema: inspect.Type) -> bool:
    return any(_alternatives(schema, kind) for kind in (inspect.IntType, inspect.FloatType))


def _tidied(value: Any, schema: inspect.Type, name: str) -> Any:
    """Forgive spellings that have one meaning. Refuse unknown keys."""
    tables = _alternatives(schema, inspect.StructType)
    if tables and isinstance(value, Mapping):
        fields = {field.name: field.type for field in tables[0].fields}
        tidy: dict[str, Any] = {}
        for written, item in value.items():
            key = written.strip().lower()
            dotted = f"{name}.{key}".lstrip(".")
            if key not in fields:
                raise InputError(f"unknown key {dotted}{_suggestion(dotted)}")
            if key in tidy:
                raise InputError(f"{dotted} is given twice")
            tidy[key] = _tidied(item, fields[key], dotted)
        return tidy
    if isinstance(value, str):
        value = _meant(value, schema, name)
    elif hasattr(value, "tolist"):  # a NumPy number or array, from a notebook
        value = value.tolist()
    if isinstance(value, float) and value.is_integer() and _alternatives(schema, inspect.IntType):
        return int(value)
    return value


def _meant(text: str, schema: inspect.Type, name: str) -> object:
    """The choice, truth value or number that some text spells, where the key takes one."""
    if "\ufffd" in text:
        raise InputError(f"{name} has letters of an unknown code page: save the file as UTF-8")
    word = text.strip().lower()
    if word in _choices(schema):
        return word
    if word in ("true", "false") and _alternatives(schema, inspect.BoolType):
        return word == "true"
    if _NUMBER.fullmatch(word) and _takes_number(schema):
        return float(word)
    return text


def _suggestion(dotted: str) -> str:
    """The nearest key by its own name first, since it may only be in the wrong table."""
    known = keys()
    table, _, key = dotted.rpartition(".")
    by_name = {name.rpartition(".")[2]: name for name in known}
    by_name |= {name.rpartition(".")[2]: name for name in known if name.startswith(f"{table}.")}
    nearest = difflib.get_close_matches(key, by_name, n=1, cutoff=0.5)
    return f"; did you mean {by_name[nearest[0]]}?" if nearest else ""


def _located(tables: Any, folder: Path) -> Any:
    """With files' paths made absolute, so that they hold wherever the config is copied."""
    with suppress(LookupError, TypeError, AttributeError, ValueError):  # validation names these
        nav = tables["platform"]["nav"].strip()
        if nav and not nav_address(nav):
            path = folder / os.path.expanduser(nav)  # noqa: PTH111 - Path's raises for "~track.csv"
            tables["platform"]["nav"] = str(path.absolute())
    with suppress(LookupError, TypeError, AttributeError, ValueError):
        if terrain := tables["map"]["terrain"].strip():
            path = folder / os.path.expanduser(terrain)  # noqa: PTH111
            tables["map"]["terrain"] = str(path.absolute())
    for key in ("secret_key", "client_keys"):
        with suppress(LookupError, TypeError, ValueError):
            files = tables["control"][key]
            names = [files] if isinstance(files, str) else files
            paths = [str((folder / os.path.expanduser(name)).absolute()) for name in names]  # noqa: PTH111
            tables["control"][key] = paths[0] if isinstance(files, str) else paths
    return tables


def _merged(base: Any, change: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    return base | {key: _merged(base.get(key), value) for key, value in change.items()}


def _explained(message: str, tables: dict[str, Any]) -> str:
    problem, _, place = message.partition(" - at `$.")
    dotted = place.rstrip("`")
    if missing := re.fullmatch(r"Object missing required field `(\w+)`", problem):
        return f"{dotted}.{missing[1]} is missing" if dotted else f"[{missing[1]}] is missing"
    if not problem.startswith(("Expected", "Invalid enum")) or dotted not in keys():
        return f"[{dotted}] {problem}" if dotted else problem
    value: Any = tables
    for key in dotted.split("."):
        value = value[key]
    schema = keys()[dotted].type
    if isinstance(value, str) and (choices := _choices(schema)):
        numbers = ["a number"] if _takes_number(schema) else []
        return f"{dotted} = {value!r}: expected {' or '.join([*map(repr, choices), *numbers])}"
    problem = re.sub(r"`([\w |]+)`", lambda types: _in_words(types[1], schema), problem)
    problem = re.sub(r"(?<=[<>=] )\S+$", lambda limit: f"{float(limit[0]):.7g}", problem)
    return f"{dotted} = {reprlib.repr(value)}: {problem[0].lower()}{problem[1:]}"


def _in_words(types: str, schema: inspect.Type) -> str:
    """One of msgspec's type names, such as `int | str`, as a user would say it."""
    words = _TYPE_WORDS | {"str": " or ".join(map(repr, _choices(schema))) or "text"}
    return " or ".join(words.get(name, name) for name in types.split(" | ") if name != "null")


def _quoted_line(text: str, error: Exception) -> str:
    found = re.search(r"line (\d+)", str(error))
    lines = text.split("\n")
    return f": {lines[int(found[1]) - 1].strip()[:100]}" if found else ""


def _without_none(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {key: _without_none(item) for key, item in value.items() if item is not None}
