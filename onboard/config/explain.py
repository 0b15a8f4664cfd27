"""Turns validation errors into messages that name the key."""

import difflib
import re
import reprlib
from typing import Any

from msgspec import inspect

from onboard.config.modes import CONFIGS
from onboard.config.schema import choices, keys, takes_number

_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "object": "a table",
    "array": "a list",
}
_UNIT_HINTS = {
    "hz": ". It is in hertz: write 24 GHz as 24e9",
    "s": ". It is in seconds: write 50 µs as 50e-6",
}


def suggestion(dotted: str, mode: str) -> str:
    """The nearest key by its own name first, since it may only be in the wrong table."""
    by_mode = {name: keys(inspect.type_info(kind)) for name, kind in CONFIGS.items()}
    if others := [f'"{name}"' for name, known in by_mode.items() if dotted in known]:
        return f" in {mode} mode; it is for mode = {' or '.join(others)}"
    known = [*by_mode[mode], "mode"]
    table, _, key = dotted.rpartition(".")
    by_name = {name.rpartition(".")[2]: name for name in known}
    by_name |= {name.rpartition(".")[2]: name for name in known if name.startswith(f"{table}.")}
    nearest = difflib.get_close_matches(key, by_name, n=1, cutoff=0.5)
    return f"; did you mean {by_name[nearest[0]]}?" if nearest else ""


def explained(message: str, tables: dict[str, Any], known: dict[str, inspect.Field]) -> str:
    problem, _, place = message.partition(" - at `$.")
    dotted = place.rstrip("`")
    if missing := re.fullmatch(r"Object missing required field `(\w+)`", problem):
        return f"{dotted}.{missing[1]} is missing" if dotted else f"[{missing[1]}] is missing"
    if not problem.startswith(("Expected", "Invalid enum")) or dotted not in known:
        return f"[{dotted}] {problem}" if dotted else problem
    value: Any = tables
    for key in dotted.split("."):
        value = value[key]
    schema = known[dotted].type
    if isinstance(value, str) and (words := choices(schema)):
        numbers = ["a number"] if takes_number(schema) else []
        return f"{dotted} = {value!r}: expected {' or '.join([*map(repr, words), *numbers])}"
    problem = re.sub(r"`([\w |]+)`", lambda types: _in_words(types[1], schema), problem)
    problem = re.sub(r"(?<=[<>=] )\S+$", lambda limit: f"{float(limit[0]):.7g}", problem)
    hint = "" if dotted.endswith("_m_s") else _UNIT_HINTS.get(dotted.rpartition("_")[2], "")
    return f"{dotted} = {reprlib.repr(value)}: {problem[0].lower()}{problem[1:]}{hint}"


def _in_words(types: str, schema: inspect.Type) -> str:
    """One of msgspec's type names, such as `int | str`, as a user would say it."""
    words = _TYPE_WORDS | {"str": " or ".join(map(repr, choices(schema))) or "text"}
    return " or ".join(words.get(name, name) for name in types.split(" | ") if name != "null")
