"""Text tables: a pulse on each row, or a sample on each row with a column for each channel."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from statistics import median_high

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.config.tabular import Row, TextTable, plain_number
from onboard.errors import InputError
from onboard.sources.recordings.arrays import pulse_layout, row_major, spill
from onboard.sources.recordings.stream import Stream, size_bytes

MAX_TEXT_BYTES = 1 << 28
_PIECE_CELLS = 1 << 15
_HEAD_ROWS = 8
_CLOCK_NAMES = ("time", "t", "index", "n", "pulse", "")


def open_table(path: Path, config: Config) -> Stream:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over {MAX_TEXT_BYTES >> 20} MiB of text: save it as .npy")
    table = TextTable(path)
    head = list(islice(table, _HEAD_ROWS))
    if not head:
        raise InputError(f"{path} holds no rows of numbers")
    samples = config.radar.samples_per_pulse
    width = median_high(len(row.cells) for row in head)
    columns = _sample_columns(table.header or [], head, width, samples)
    is_complex = any(cell.rstrip(")")[-1:] in tuple("ijIJ") for row in head for cell in row.cells)
    dtype = np.dtype(np.complex64 if is_complex else np.float32)
    warnings: list[str] = []
    file = spill(piece[:, columns] for piece in _pieces(table, width, dtype, warnings))
    try:
        shape = (size_bytes(file) // dtype.itemsize // len(columns), len(columns))
        stream = row_major(path, file, 0, pulse_layout(path, shape, dtype, samples))
    except InputError:
        file.close()
        raise
    stream.warnings += warnings
    return stream


def _sample_columns(header: list[str], head: list[Row], width: int, samples: int) -> list[int]:
    """Without a leading column of times or row numbers, and with I before Q."""
    if width in (1, samples):
        return list(range(width))
    if len(header) != width:
        return list(range(_starts_with_clock(head), width))
    names = [re.split(r"[ _(\[]", name.lower())[0] for name in header]
    columns = list(range(names[0] in _CLOCK_NAMES or _starts_with_clock(head), width))
    backwards = len(columns) == 2 and names[columns[0]] in ("q", "im", "imag", "imaginary")
    return columns[::-1] if backwards else columns


def _starts_with_clock(head: list[Row]) -> bool:
    """Whether the first column rises in equal steps, as no echo does."""
    try:
        steps = np.diff([float(plain_number(row.cells[0])) for row in head])
    except ValueError:
        return False
    return len(head) == _HEAD_ROWS and bool(0.98 * steps.max() < steps.min())


def _pieces(
    table: TextTable, width: int, dtype: np.dtype, warnings: list[str]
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
                values += list(map(parse, row.cells))
            except ValueError:
                values += [np.nan] * width
                damaged, first_damaged = damaged + 1, first_damaged or row.line
        if len(values) >= _PIECE_CELLS or not row.cells:
            with np.errstate(over="ignore"):
                piece = np.array(values, dtype).reshape(-1, width)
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
