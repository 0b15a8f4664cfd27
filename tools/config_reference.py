"""Rewrites the key reference in docs/config.md from the structs that validate a config."""

import json
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec import inspect

from onboard.modes.registry import CONFIGS, DEFAULT_MODE

PAGE = Path(__file__).resolve().parents[1] / "docs" / "config.md"
MARK = "<!-- Written by tools/config_reference.py from here on. -->"
HEAD = ["", "| Key | Meaning | Values |", "|---|---|---|"]


class Section(NamedTuple):
    summary: str
    rows: dict[str, str]  # by key


def current_page() -> str:
    introduction, _, _ = PAGE.read_text(encoding="utf-8").partition(MARK)
    modes = ", ".join(f'`"{mode}"`' for mode in CONFIGS if mode != DEFAULT_MODE)
    others = [kind.UNHEEDED for mode, kind in CONFIGS.items() if mode != DEFAULT_MODE]
    common = [name for name in others[0] if all(name in each for each in others)]
    lines = [introduction + MARK, ""]
    lines += [f'`mode`, before any table, is **`"{DEFAULT_MODE}"`**, {modes}.']
    lines += [f"All but {DEFAULT_MODE} ignore {_names(common)}."]
    earlier: dict[str, dict[str, Section]] = {}
    for mode, kind in CONFIGS.items():
        sections = {}
        for field in inspect.type_info(kind).fields:
            sections |= _sections(_members(field.type)[0], field.name)
        shared = _first_in(earlier, sections)
        notes = [f"Shares {_names(names)} with {other}." for other, names in shared.items()]
        if ignored := [name for name in kind.UNHEEDED if name not in common]:
            notes.append(f"Ignores {_names(ignored)}.")
        lines += ["", f'## mode = "{mode}"', *(["", *notes] if notes else [])]
        for name, section in sections.items():
            if not any(name in names for names in shared.values()):
                lines += _table(name, section, earlier)
        earlier[mode] = sections
    return "\n".join(lines) + "\n"


def _table(name: str, section: Section, earlier: dict[str, dict[str, Section]]) -> list[str]:
    """A key that an earlier mode describes in the same words is only named."""
    rows = {mode: tables[name].rows for mode, tables in earlier.items() if name in tables}
    shared = _first_in(rows, section.rows)
    lines = ["", f"### [{name}]", "", section.summary]
    for mode, keys in shared.items():
        lines.append(f"As in {mode}: {', '.join(f'`{key}`' for key in keys)}.")
    own = [row for key, row in section.rows.items() if key not in chain(*shared.values())]
    return lines + (HEAD + own if own else [])


def _first_in(earlier: Mapping[str, Mapping], things: Mapping) -> dict[str, list[str]]:
    """The names of the things that earlier modes have too, under the first mode that has each."""
    found: dict[str, list[str]] = {}
    for name, thing in things.items():
        if mode := next((mode for mode in earlier if earlier[mode].get(name) == thing), None):
            found.setdefault(mode, []).append(name)
    return found


def _names(names: list[str]) -> str:
    return ", ".join(f"`{name}`" if "." in name else f"`[{name}]`" for name in names)


def _sections(table: inspect.StructType, name: str) -> dict[str, Section]:
    """One table's keys, then the tables inside it."""
    found = {name: Section((table.cls.__doc__ or "").splitlines()[0], {})}
    for field in table.fields:
        members = _members(field.type)
        if isinstance(members[0], inspect.StructType):
            found |= _sections(members[0], f"{name}.{field.name}")
        elif isinstance(row := getattr(members[0], "item_type", None), inspect.StructType):
            found |= _sections(row, f"[{name}.{field.name}]")
        elif meaning := _description(field.type):
            found[name].rows[field.name] = f"| `{field.name}` | {meaning} | {_cell(field)} |"
        else:
            raise ValueError(f"{name}.{field.name} has no description")
    return found


def _members(schema: inspect.Type) -> list[inspect.Type]:
    """The types that a key accepts, without annotations and without None."""
    if isinstance(schema, inspect.Metadata):
        return _members(schema.type)
    if isinstance(schema, inspect.UnionType):
        return [found for member in schema.types for found in _members(member)]
    return [] if isinstance(schema, inspect.NoneType) else [schema]


def _description(schema: inspect.Type) -> str:
    if isinstance(schema, inspect.Metadata):
        return (schema.extra_json_schema or {}).get("description", "")
    if isinstance(schema, inspect.UnionType):
        return next(filter(None, map(_description, schema.types)), "")
    return ""


def _cell(field: inspect.Field) -> str:
    """The values that a key takes, with its default in bold."""
    values = _values(field.type)
    if field.required:
        return f"{values}; **required**"
    made = field.default_factory is not msgspec.NODEFAULT
    if (value := field.default_factory() if made else field.default) is None:
        return values
    default = f"`{json.dumps(value)}`"
    if isinstance(value, bool):
        return f"**{default}**"
    if default in values:
        return values.replace(default, f"**{default}**")
    return f"{values}; **{default}**"


def _values(schema: inspect.Type) -> str:
    return ", ".join(map(_kind, _members(schema)))


def _kind(schema: inspect.Type) -> str:
    match schema:
        case inspect.LiteralType(values=words):
            return ", ".join(f"`{json.dumps(word)}`" for word in words)
        case inspect.BoolType():
            return "`true`, `false`"
        case inspect.StrType():
            return "text"
        case inspect.IntType():
            return f"whole {_range(schema)}"
        case inspect.FloatType():
            return _range(schema)
        case inspect.ListType() | inspect.VarTupleType():
            most = f"≤{schema.max_length:,}" if schema.max_length else "list"
            return f"{most} of {_values(schema.item_type)}"
        case inspect.TupleType(item_types=items):
            return f"[{', '.join(map(_values, items))}]"
    raise ValueError(f"no words for {schema}")


def _range(schema: inspect.IntType | inspect.FloatType) -> str:
    if schema.le and schema.ge == -schema.le:
        return f"±{_number(schema.le)}"
    low, high = (
        "".join(sign + _number(at) for sign, at in bounds.items() if at is not None)
        for bounds in ({"": schema.ge, ">": schema.gt}, {"": schema.le, "<": schema.lt})
    )
    return f"{low}…{high}" if low or high else "number"


def _number(value: float) -> str:
    if float(f"{value:g}") != value:
        return f"{value:.0f}"
    return f"{value:g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
