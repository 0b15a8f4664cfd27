"""Text tables: a pulse on each row, or a sample on each row with a column for each channel."""

import math
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from statistics import median_high

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes import AnyConfig
from onboard.config.tabular import Row, TextTable, plain_number
from onboard.errors import InputError
from onboard.sources.recordings.arrays import array_layout, row_major, spill
from onboard.sources.recordings.stream import Stream, size_bytes

MAX_TEXT_BYTES = 1 << 28
_PIECE_CELLS = 1 << 15
_HEAD_ROWS = 8
_PART_NAMES = (("i", "re", "real"), ("q", "im", "imag", "imaginary"))
_CLOCK_NAMES = ("time", "t", "index", "n", "pulse", "")


def open_table(path: Path, config: AnyConfig) -> Stream:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over {MAX_TEXT_BYTES >> 20} MiB of text: save it as .npy")
    table = TextTable(path)
    head = list(islice(table, _HEAD_ROWS))
    if not head:
        raise InputError(f"{path} holds no rows of numbers")
    feed = config.feed
    samples = feed.shape[-1]
    width = median_high(len(row.cells) for row in head)
    columns = _sample_columns(table.header or [], head, width, samples)
    cells = [row.cells[column] for row in head if len(row.cells) == width for column in columns]
    is_complex = any(re.search(r"[\d.][ij]\)?$", cell, re.IGNORECASE) for cell in cells)
    dtype = np.dtype(np.complex64 if is_complex else np.float32)
    warnings: list[str] = []
    if doubtful := _maybe_thousands(cells):
        warnings.append(
            f"{path}: {doubtful} is read as a decimal fraction; if it means thousands, save the "
            "table without thousands separators"
        )
    file = spill(_pieces(table, width, columns, dtype, warnings))
    try:
        shape: tuple[int, ...] = (size_bytes(file) // dtype.itemsize // len(columns), len(columns))
        lines = math.prod(feed.shape[:-1])  # of the table, in one item
        if lines > 1 and shape[1] == samples and shape[0] % lines == 0 and feed.unit == "frame":
            shape = (shape[0] // lines, *feed.shape)
        stream = row_major(path, file, 0, array_layout(path, shape, dtype, feed))
    except InputError:
        file.close()
        raise
    stream.warnings += warnings
    return stream


def _sample_columns(header: list[str], head: list[Row], width: int, samples: int) -> list[int]:
    """Those named I and Q, or else all but a leading column of times or row numbers."""
    if width in (1, samples):
        return list(range(width))
    if len(header) != width:
        return list(range(_starts_with_clock(head), width))
    names = [re.split(r"[ _(\[]", name.lower())[0] for name in header]
    parts = [at for known in _PART_NAMES for at, name in enumerate(names) if name in known]
    if len(parts) == 2 and all(set(known) & set(names) for known in _PART_NAMES):
        return parts
    return list(range(names[0] in _CLOCK_NAMES or _starts_with_clock(head), width))


def _starts_with_clock(head: list[Row]) -> bool:
    """Whether the first column rises in equal steps, as no echo does."""
    try:
        steps = np.diff([float(plain_number(row.cells[0])) for row in head])
    except ValueError:
        return False
    return len(head) == _HEAD_ROWS and bool(0.98 * steps.max() < steps.min())


def _maybe_thousands(cells: list[str]) -> str | None:
    """A cell such as 1,234, if all the others could be whole numbers too."""
    marked = [cell for cell in cells if not re.fullmatch(r"[+−-]?\d{1,3}", cell)]
    grouped = all(re.fullmatch(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked)
    return marked[0] if grouped and 0 < len(marked) < len(cells) else None


def _pieces(
    table: TextTable, width: int, columns: list[int], dtype: np.dtype, warnings: list[str]
) -> Iterator[NDArray]:
    parse = _complex if dtype.kind == "c" else lambda cell: float(plain_number(cell))
    values: list[complex] = []
    rows = damaged = first_damaged = 0
    for row in chain(table, [Row(0, [])]):
        if row.cells:
            rows += 1
            try:
                if len(row.cells) != width:
                    raise ValueError
                values += [parse(row.cells[column]) for column in columns]
            except ValueError:
                values += [np.nan] * len(columns)
                damaged, first_damaged = damaged + 1, first_damaged or row.line
        if len(values) >= _PIECE_CELLS or not row.cells:
            with np.errstate(over="ignore"):
                piece = np.array(values, dtype).reshape(-1, len(columns))
            yield piece
            values = []
    problem = f"{table.path}: {damaged} of {rows} rows are not {width} numbers"
    if damaged > rows / 2:
        raise InputError(f"{problem}, from line {first_damaged} on")
    if damaged:
        warnings.append(f"{problem}, from line {first_damaged} on; their pulses count as lost")


def _complex(cell: str) -> complex:
    text = plain_number(cell).replace(" ", "").replace("+-", "-").strip("()")
    return complex(f"{text[:-1]}j" if text.endswith(("i", "I")) else text)
