"""Streams the rows of a table of mostly numbers, as spreadsheets, loggers and people save it.

The separator, the header and the decimal mark are found from the table's first lines.
"""

import csv
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

from onboard.errors import InputError
from onboard.formats.text import open_text

# Thousands separators, where they cannot be a decimal mark.
_GROUPED = re.compile(
    r"[+-]?\d{1,3}(['\xa0\u202f]|[.,](?=\d{3}[.,]))\d{3}(\1\d{3})*((?!\1)[.,]\d+)?"
)
_NUMBER = r"((\d+([.,]\d+|\.)?|[.,]\d+)(e[+-]?\d+)?|nan|inf)"
_NUMERIC = re.compile(rf"\(?[+−-]?{_NUMBER}([ij]| ?[+−-] ?-?{_NUMBER}[ij])?\)?", re.IGNORECASE)
_FRACTION = re.compile(r"[+−-]?[\d.,]*([.,])\d+(e[+-]?\d+)?", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+−-]?[1-9]\d{0,2}([.,])\d{3}")
_MILLIONS = re.compile(r"[+−-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3}){1,6}")
_NO_VALUE = re.compile(r"|n/?a|null|none|#.+", re.IGNORECASE)
_LONGEST_NUMBER = 200  # characters; a pattern's time may grow with the square of a cell's length

MAX_LINE_CHARACTERS, MAX_LINE_CELLS = 1 << 24, 1 << 20
_SNIFF_LINES, _SNIFF_CHARACTERS, _SNIFF_CELLS = 200, 1 << 18, 64
_SEPARATORS = ("\t", ";", ",", "|", " ")  # on a tie the first wins; " " is any white space
_HASH = r"#(?!N/A|NV\b|[A-Z/0]+[!?])"  # starts a comment, but #DIV/0! is a damaged cell
_COMMENT = re.compile(rf"{_HASH}|%|//|```")
_TRAILING_COMMENT = re.compile(rf" (?!#\d){_HASH}")  # but "Leg #3" is a cell
_FULL_WIDTH = {
    code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)
}  # as East Asian keyboards type
_UNIT = re.compile(r"|-|[\[(].*|[mnuµ]?[sv]|(sec(ond)?|volt|count)s?|lsb|m|ft|deg|rad|k", re.I)
# Nobody writes the integers -0 or 05, so such a line is one number and not two.
_DECIMAL_COMMA = re.compile(r"(-0,\d+|-?\d+,0\d+)(e[+-]?\d+)?", re.IGNORECASE)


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


def _implied_decimal_mark(cell: str) -> str | None:
    """The comma for 1.234.567 and the point for 1,234,567, whose own marks can only be groups."""
    return {".": ",", ",": "."}[found[1]] if (found := _MILLIONS.fullmatch(cell)) else None


class Row(NamedTuple):
    line: int  # from 1, as an editor counts
    cells: list[str]

    @property
    def quoted(self) -> str:
        """Its start, for a message."""
        return repr(" | ".join(self.cells[:20])[:80])


class TextTable:
    """A CSV file, or any like it.

    Iterating reads the rows afresh, without titles, comments, empty rows, quotes or padding.
    A power cut can leave zeros in a file. With `skips_zeros`, which suits a table whose rows carry
    their own times, the lines that they spoil are left out. Otherwise the file is refused.
    """

    def __init__(self, path: Path, skips_zeros: bool = False) -> None:
        self.path = path
        self._skips_zeros = skips_zeros
        self.zeroed_line: int | None = None  # the first left out; known once the rows are read
        self.unended_line: int | None = None  # the last, if no newline follows it; likewise
        head = self._head()
        lines = [text for _, text in head if not _COMMENT.match(text)]
        latest = lines[len(lines) // 2 :][-20:]  # past any titles
        self.separator = max(_SEPARATORS, key=lambda mark: _fit(latest, mark))
        typical = [cells for text in latest if (cells := _split(text, self.separator))]
        self.width = median_high([len(cells) for cells in typical] or [0])
        start = self._start(head, typical)
        self._preamble_lines = head[start - 1][0] if start else 0
        self.preamble = [Row(line, self._cells(text)) for line, text in head[:start]]
        self.header = self._header([text for _, text in head[:start]])  # the columns' names
        cells = [cell for _, text in head[start:] for cell in self._cells(text)[:_SNIFF_CELLS]]
        self._decimal_marks = set(filter(None, map(decimal_mark, cells)))
        if not self._decimal_marks:
            implied = set(filter(None, map(_implied_decimal_mark, cells)))
            self._decimal_marks = implied - {self.separator}
        self.doubt: str | None = None  # a warning, known once the rows have been read

    def __iter__(self) -> Iterator[Row]:
        other_marks = {".", ","} - self._decimal_marks
        for line, text in self._lines():
            if line <= self._preamble_lines or _COMMENT.match(text):
                continue
            cells = _split(text, self.separator)
            if any(mark in "".join(cells) for mark in other_marks):
                cells = [self._ungrouped(cell, line) for cell in cells]
            if cells and (cells != self.header or is_number(cells[-1])):  # joined files repeat it
                yield Row(line, cells)

    def _ungrouped(self, cell: str, line: int) -> str:
        """1,234 is over a thousand in a table whose fractions have points, and the reverse."""
        mark = doubtful_mark(cell)
        if self.doubt and mark is None and _MILLIONS.fullmatch(cell):
            raise InputError(
                f"{self.path}: {cell} in line {line} has thousands separators, which look like "
                "decimal marks in the lines before: save the table without them"
            )
        if mark is None or mark in self._decimal_marks:
            return cell
        if self._decimal_marks:
            return cell.replace(mark, "")
        if (mark, self.separator) == (".", ","):
            return cell
        self.doubt = self.doubt or (
            f"{cell} in line {line} is read as a decimal fraction; if it means thousands, save "
            "the table without thousands separators"
        )
        return cell

    def _cells(self, text: str) -> list[str]:
        return _split(text.lstrip("#%/ ") if _COMMENT.match(text) else text, self.separator)

    def _start(self, head: list[tuple[int, str]], typical: list[list[str]]) -> int:
        """The place of the first row of data. Even a damaged one must keep its place in time."""
        share = min(0.51, max(map(_numeric_share, typical), default=0))
        damaged, is_named = None, False
        for place, (_, text) in enumerate(head):
            if _COMMENT.match(text) or not (cells := self._cells(text)):
                continue
            values = [is_value(cell) for cell in cells[:_SNIFF_CELLS] if cell]
            if not place and _numbers_columns(cells, typical):
                is_named = True
            elif _numeric_share(cells) >= share > 0:
                return place if damaged is None else damaged
            elif len(cells) <= self.width and (all(values) or (is_named and any(values))):
                damaged = place if damaged is None else damaged
            else:
                damaged, is_named = None, is_named or len(cells) >= self.width
        return len(head)

    def _header(self, preamble: list[str]) -> list[str] | None:
        """The last line that is wide enough, unless it is a remark or holds the units."""
        header = None
        for text in preamble:
            cells = self._cells(text)
            follows = header and (_COMMENT.match(text) or all(map(_UNIT.fullmatch, cells)))
            if len(cells) >= self.width and not follows:
                header = cells
        return header

    def _head(self) -> list[tuple[int, str]]:
        head, size = [], 0
        with closing(self._lines()) as lines:
            for line, text in lines:
                head.append((line, text))
                size += len(text)
                if size > _SNIFF_CHARACTERS or len(head) == _SNIFF_LINES:
                    break
        return head

    def _lines(self) -> Generator[tuple[int, str], None, None]:
        with open_text(self.path) as file:
            for line, text in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
                if "\0" in text and self._skips_zeros and line > 2:  # sooner, it is a binary file
                    self.zeroed_line = self.zeroed_line or line
                    continue
                if not text.endswith("\n"):
                    self.unended_line = line
                if "\0" in text or len(text) == MAX_LINE_CHARACTERS:
                    raise InputError(f"{self.path}, line {line}: not text, or over 16 MiB long")
                if not text.isascii():
                    text = text.translate(_FULL_WIDTH)
                if _is_too_wide(text):
                    raise InputError(f"{self.path}, line {line}: over {MAX_LINE_CELLS:,} cells")
                if text.strip(" \t\n\x1a\xa0,;"):
                    yield line, text.strip(" \n\ufeff")


def _is_too_wide(text: str) -> bool:
    return len(text) > MAX_LINE_CELLS and max(map(text.count, _SEPARATORS)) > MAX_LINE_CELLS


def _split(text: str, separator: str) -> list[str]:
    """The cells, without a trailing comment or empty ones at the end."""
    if '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [text]
    else:
        comment = " #" in text and _TRAILING_COMMENT.search(text)
        cells = (text[: comment.start()] if comment else text).split(
            None if separator == " " else separator
        )
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numeric_share(cells: list[str]) -> float:
    filled = [cell for cell in cells[:_SNIFF_CELLS] if cell]
    return sum(map(is_number, filled)) / max(1, len(filled))


def _numbers_columns(cells: list[str], typical: list[list[str]]) -> bool:
    """Whether a row is 0, 1, 2 and so on, as pandas names the columns of an array."""
    is_labelled = not is_number(cells[0])  # the column of the rows' own numbers
    names = cells[is_labelled:]
    counts = names == [str(number) for number in range(len(names))]
    has_fractions = any(not cell.lstrip("-").isdigit() for row in typical for cell in row[:9])
    return counts and (not cells[0] or len(names) > 7 or (len(names) > 1 and has_fractions))


def _fit(lines: list[str], separator: str) -> tuple[float, bool]:
    """How well a separator turns these lines into numbers."""
    if separator == "," and any(map(_DECIMAL_COMMA.fullmatch, lines)):
        return 0, False
    rows = [_split(text, separator) for text in lines] or [[]]
    return median_high(map(_numeric_share, rows)), median_high(map(len, rows)) > 1
