"""Turns the types of configs and messages into lines of the listing."""

import json

import msgspec
from msgspec import inspect

_WORDS = {
    inspect.AnyType: "anything",
    inspect.BoolType: "true or false",
    inspect.BytesType: "bytes",
    inspect.FloatType: "number",
    inspect.IntType: "whole number",
    inspect.StrType: "text",
}
_BOUNDS = {"ge": "at least", "gt": "over", "le": "at most", "lt": "under", "max_length": "at most"}


def written(prefix, kind):
    """The fields of what onboard sends or stores. A reader could not take a new type for one."""
    for name, field, _ in _fields(inspect.type_info(kind)):
        yield f"{prefix} {name}", [" or ".join(_kinds(field.type))]


def accepted(prefix, kind):
    """The keys of what onboard is given. Each may come to take more."""
    for name, field, outer in _fields(inspect.type_info(kind)):
        facts = [word for word in _kinds(field.type) if word != "null"]
        for member in _members(field.type):
            facts += bounds({key: getattr(member, key, None) for key in _BOUNDS})
        if field.required:
            facts.append("required")
        elif facts != ["table"]:
            facts.append(f"default {json.dumps(_default(field, outer))}")
        yield f"{prefix} {name}", facts


def in_order(kind):
    """For a message that is sent as an array, where nothing may move."""
    fields = _fields(inspect.type_info(kind))
    return ", ".join(f"{name} ({' or '.join(_kinds(field.type))})" for name, field, _ in fields)


def bounds(limits):
    return [f"{_BOUNDS[key]} {at:.15g}" for key, at in limits.items() if at is not None]


def _default(field, outer):
    """A table's own default, where it has one, overrules those of its keys."""
    if outer and isinstance(outer.default, msgspec.Struct):
        return getattr(outer.default, field.name)
    return field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()


def _fields(schema, prefix="", outer=None):
    for member in _members(schema):
        if isinstance(member, inspect.StructType):
            for field in member.fields:
                yield prefix + field.encode_name, field, outer
                yield from _fields(field.type, f"{prefix}{field.encode_name}.", field)
        elif inner := getattr(member, "item_type", getattr(member, "value_type", None)):
            yield from _fields(inner, prefix)


def _members(schema):
    if isinstance(schema, inspect.Metadata):
        return _members(schema.type)
    if isinstance(schema, inspect.UnionType):
        return [found for member in schema.types for found in _members(member)]
    return [schema]


def _kinds(schema):
    return sorted({word for member in _members(schema) for word in _words(member)})


def _words(member):
    match member:
        case inspect.NoneType():
            return ["null"]
        case inspect.LiteralType(values=values):
            return map(json.dumps, values)
        case inspect.StructType():
            return ["table"]
        case inspect.DictType(value_type=item):
            return [f"{word} by name" for word in _kinds(item)]
        case inspect.ListType(item_type=item) | inspect.VarTupleType(item_type=item):
            return [f"list of {word}" for word in _kinds(item)]
        case inspect.TupleType(item_types=items):
            return [f"[{', '.join(' or '.join(_kinds(item)) for item in items)}]"]
    return [_WORDS[type(member)]]
