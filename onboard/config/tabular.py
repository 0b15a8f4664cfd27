"""Streams the rows of a table of mostly numbers, as spreadsheets, loggers and people save it."""

import csv
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

from onboard.config.text import open_text
from onboard.errors import InputError

MAX_LINE_CHARACTERS = 1 << 24
_SNIFF_LINES, _SNIFF_CHARACTERS = 200, 1 << 18
_SEPARATORS = ("\t", ";", ",", "|", " ")  # on a tie the first wins; " " is any white space
_COMMENT = re.compile(r"#(?!N/A|NV\b|[A-Z/0]+[!?])|%|//|```")  # but #DIV/0! is a damaged cell
# Thousands separators, where they cannot be a decimal mark.
_GROUPED = re.compile(
    r"[+-]?\d{1,3}(['\xa0\u202f]|[.,](?=\d{3}[.,]))\d{3}(\1\d{3})*((?!\1)[.,]\d+)?"
)
_NUMBER = r"((\d+([.,]\d+|\.)?|[.,]\d+)(e[+-]?\d+)?|nan|inf)"
_NUMERIC = re.compile(rf"\(?[+−-]?{_NUMBER}([ij]| ?[+−-] ?-?{_NUMBER}[ij])?\)?", re.IGNORECASE)
# Nobody writes the integers -0 or 05, so such a line is one number and not two.
_DECIMAL_COMMA = re.compile(r"(-0,\d+|-?\d+,0\d+)(e[+-]?\d+)?", re.IGNORECASE)


class Row(NamedTuple):
    line: int  # from 1, as an editor counts
    cells: list[str]


class TextTable:
    """`header` holds the column names, if there are any. Iterating reads the rows afresh.

    Cells lose their quotes and padding. Title lines, comments and empty rows are left out.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        head = self._head()
        lines = [text for _, text in head if not _COMMENT.match(text)]
        latest = lines[len(lines) // 2 :][-20:]  # past any titles
        self._separator = max(_SEPARATORS, key=lambda mark: _fit(latest, mark))
        typical = [cells for text in latest if (cells := _split(text, self._separator))]
        share = min(0.51, max(map(_numeric_share, typical), default=0))
        width = median_high([len(cells) for cells in typical] or [0])
        self.header: list[str] | None = None
        self.preamble: list[Row] = []  # all that comes before the first row of numbers
        self._first_line = head[-1][0] + 1 if head else 1
        for line, text in head:
            comment = _COMMENT.match(text)
            cells = _split(text.lstrip("#%/ ") if comment else text, self._separator)
            if not comment and _numeric_share(cells) >= share > 0:
                self._first_line = line
                break
            self.preamble.append(Row(line, cells))
            units = all(cell[:1] in "[(" for cell in cells)
            if len(cells) >= width and not units and not (comment and self.header):
                self.header = cells

    def __iter__(self) -> Iterator[Row]:
        for line, text in self._lines():
            if line < self._first_line or _COMMENT.match(text):
                continue
            if cells := _split(text, self._separator):
                yield Row(line, cells)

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
                if "\0" in text or len(text) == MAX_LINE_CHARACTERS:
                    raise InputError(f"{self.path}, line {line}: not text, or over 16 MiB long")
                if text.strip(" \t\n\x1a\xa0,;"):
                    yield line, text.strip(" \n")


def plain_number(cell: str) -> str:
    """A cell as `float` or `complex` reads it: ungrouped, with a point and an ASCII minus."""
    cell = cell.replace("−", "-")
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    return cell.replace(",", ".")


def _split(text: str, separator: str) -> list[str]:
    """The cells, without a trailing comment or empty ones at the end."""
    if '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [text]
    else:
        cells = text.partition(" #")[0].split(None if separator == " " else separator)
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numeric_share(cells: list[str]) -> float:
    filled = [cell for cell in cells[:64] if cell]
    numeric = [cell for cell in filled if _NUMERIC.fullmatch(cell) or _GROUPED.fullmatch(cell)]
    return len(numeric) / max(1, len(filled))


def _fit(lines: list[str], separator: str) -> tuple[float, bool]:
    """How well a separator turns these lines into numbers."""
    if separator == "," and any(map(_DECIMAL_COMMA.fullmatch, lines)):
        return 0, False
    rows = [_split(text, separator) for text in lines] or [[]]
    return median_high(map(_numeric_share, rows)), median_high(map(len, rows)) > 1
