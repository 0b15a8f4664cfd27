"""Numbers as they are written in the cells of a table."""

import re

# Thousands separators, where they cannot be a decimal mark.
_GROUPED = re.compile(
    r"[+-]?\d{1,3}(['\xa0\u202f]|[.,](?=\d{3}[.,]))\d{3}(\1\d{3})*((?!\1)[.,]\d+)?"
)
_NUMBER = r"((\d+([.,]\d+|\.)?|[.,]\d+)(e[+-]?\d+)?|nan|inf)"
_NUMERIC = re.compile(rf"\(?[+−-]?{_NUMBER}([ij]| ?[+−-] ?-?{_NUMBER}[ij])?\)?", re.IGNORECASE)
_FRACTION = re.compile(r"[+−-]?[\d.,]*([.,])\d+(e[+-]?\d+)?", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+−-]?[1-9]\d{0,2}([.,])\d{3}")
_NO_VALUE = re.compile(r"|n/?a|null|none|#.+", re.IGNORECASE)
_LONGEST_NUMBER = 200  # characters; a pattern's time may grow with the square of a cell's length


def plain_number(cell: str) -> str:
    """A cell as `float` or `complex` reads it: ungrouped, with a point and an ASCII minus."""
    cell = cell.replace("−", "-")
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    return cell.replace(",", ".")


def is_number(cell: str) -> bool:
    return len(cell) < _LONGEST_NUMBER and bool(
        _NUMERIC.fullmatch(cell) or _GROUPED.fullmatch(cell)
    )


def is_value(cell: str) -> bool:
    """A number, or what programs write for a missing one."""
    return is_number(cell) or bool(_NO_VALUE.fullmatch(cell))


def doubtful_mark(cell: str) -> str | None:
    """The mark in 1,234 or 1.234, which may be a fraction or over a thousand."""
    return found[1] if (found := _EITHER_WAY.fullmatch(cell)) else None


def decimal_mark(cell: str) -> str | None:
    """The point or comma of a cell that can only be a fraction."""
    found = is_number(cell) and not doubtful_mark(cell) and _FRACTION.fullmatch(cell)
    return found[1] if found and cell.count(found[1]) == 1 else None
