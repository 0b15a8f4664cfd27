"""Joins the windows of the central look into pieces of its single-look complex (SLC) strip.

Near ranges are focused long before far ones, so a line waits for up to the longest aperture until
it is whole. Its windows wait in memory for the Python functions, and on disk in a run.
"""

import math
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.formats.direct_io import Scratch
from onboard.modes.stripmap.pieces import SAMPLE, first_lines, store_piece
from onboard.products.disk import IMAGE, write_if_room
from onboard.products.folder import RunFolder
from onboard.stream.headers import Look, Piece, SlcWindow
from onboard.stream.step import Context, Item

PIECE_BYTES = 2 << 20  # at most, unless one line is longer
_MOST_LINES = 512
_STAMPS_TO_A_FILE = 64  # a file for each window would fill the file system's journal
_MOST_LABEL_BYTES = 1 << 16


@dataclass(frozen=True)
class _Waiting:
    """A window whose lines are not all finished."""

    header: SlcWindow
    rows: int
    read: Callable[[slice], NDArray]  # some of its rows

    @cached_property
    def lines(self) -> range:
        return range(self.header.piece.first_line, self.header.piece.first_line + self.rows)


class _Assembly:
    """The waiting windows of one leg, by their stamps, which rise.

    Pieces are cut at multiples of a fixed number of lines, so they do not depend on when they are.
    """

    def __init__(self, stored_line: int | None = None) -> None:
        """The piece that holds `stored_line` is done, and so are all before it."""
        self.windows: dict[int, _Waiting] = {}
        self._done_line = stored_line
        self._stop: int | None = None  # the first piece that was not whole at the last look

    def finished(self, look: Look) -> Iterator[Callable[[], Item[Piece]]]:
        """Yield a maker of each piece that this item completes, then drop the spent windows."""
        if not self.windows:
            return
        columns = next(iter(self.windows.values())).header.columns
        size = min(max(PIECE_BYTES // (columns * SAMPLE.itemsize), 1), _MOST_LINES)
        if look.slc and look.slc.finished_line // size == self._stop:
            return
        windows = [self.windows[stamp] for stamp in sorted(self.windows)]
        first = min(window.lines.start for window in windows) // size
        if self._done_line is not None:
            first = max(first, self._done_line // size + 1)
        last_line = max(window.lines.stop for window in windows) - 1
        stop = (look.slc.finished_line if look.slc else last_line + size) // size
        for start in range(first * size, stop * size, size):
            lines = range(start, start + size)
            if within := [window for window in windows if _shared(window.lines, lines)]:
                yield partial(_joined, within, lines)
            self._done_line = start
        self.windows = {n: it for n, it in self.windows.items() if it.lines.stop > stop * size}
        self._stop = stop


def _shared(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _joined(windows: list[_Waiting], within: range) -> Item[Piece]:
    """The piece of these lines, as far as the windows reach. The later of two windows holds."""
    reach = range(min(it.lines.start for it in windows), max(it.lines.stop for it in windows))
    lines, pieces = _shared(reach, within), [window.header.piece for window in windows]
    samples = Scratch()((len(lines), windows[0].header.columns), SAMPLE)  # aligned, for the disk
    samples.fill(0)
    for window in windows:
        part, top, left = (
            _shared(window.lines, lines),
            window.lines.start,
            window.header.first_column,
        )
        values = window.read(slice(part.start - top, part.stop - top))
        rows = slice(part.start - lines.start, part.stop - lines.start)
        samples[rows, left : left + values.shape[1]] = values
    flown_m = [end_m for piece in pieces for end_m in piece.flown_m or ()]
    step_m = pieces[-1].azimuth_step_m
    header = replace(
        pieces[-1],
        first_line=lines.start,
        lit_m=(lines.start * step_m, lines.stop * step_m),
        flown_m=(min(flown_m), max(flown_m)) if flown_m else None,
        doubtful=any(piece.doubtful for piece in pieces),
    )
    return Item(header, samples)


def assembled(items: Iterable[Item]) -> Iterator[Item[Piece]]:
    """The pieces of the strip, from what any of stripmap's focus steps returns."""
    assembly = _Assembly()
    for stamp, item in enumerate(items):
        if not isinstance(look := item.header, Look):
            yield item
        elif look.slc or look.closes:
            if look.slc:
                samples = item.samples.copy()
                assembly.windows[stamp] = _Waiting(look.slc, len(samples), samples.__getitem__)
            yield from (make() for make in assembly.finished(look))
            if look.closes:
                assembly = _Assembly()


class _Label(msgspec.Struct, frozen=True):
    """The line of JSON that comes before a window's samples in a file."""

    stamp: int
    window: SlcWindow
    shape: tuple[int, int]


class StripWriter:
    """Stores the strip in a run folder. All that it remembers is in the files."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._leg: int | None = None
        self._assembly = _Assembly()
        self._ends: dict[int, int] = {}  # the bytes of whole windows in each file, by its number

    def take(self, item: Item[Look], stamp: int, context: Context) -> None:
        """Take a window or the end of a leg. Taking it again, with the same stamp, is harmless."""
        look, run_path = item.header, self._folder.path
        if look.leg.number != self._leg:
            self._resume(look.leg.number)
        if look.slc and stamp not in self._assembly.windows:
            hold = partial(self._hold, look.slc, item.samples, stamp)
            write_if_room(run_path, IMAGE, context, hold, item.samples.nbytes)
        held = len(self._assembly.windows)
        for make in self._assembly.finished(look):
            write_if_room(run_path, IMAGE, context, partial(self._store, make), PIECE_BYTES)
        if len(self._assembly.windows) < held:
            needed = {waiting // _STAMPS_TO_A_FILE for waiting in self._assembly.windows}
            for spent in self._ends.keys() - needed:
                del self._ends[spent]
                with suppress(OSError):
                    Path(self._waiting_path, str(spent)).unlink()
        if look.closes:
            shutil.rmtree(self._waiting_path, ignore_errors=True)

    @property
    def _waiting_path(self) -> str:
        return f"{self._folder.pieces_path}/.windows{self._leg}"

    def _resume(self, leg: int) -> None:
        self._leg, self._assembly, self._ends = leg, _Assembly(), {}
        with suppress(OSError):  # a failing disk is reported by the next write
            self._assembly = _Assembly(max(first_lines(self._folder, leg), default=None))
            for path in Path(self._waiting_path).glob("[0-9]*"):
                for stamp, window, end in _windows_in(path):
                    self._assembly.windows[stamp], self._ends[int(path.name)] = window, end

    def _hold(self, window: SlcWindow, samples: NDArray, stamp: int) -> None:
        """Append a window to its file, unsynced: most are spent before they reach the device."""
        number, label = stamp // _STAMPS_TO_A_FILE, _Label(stamp, window, samples.shape)
        if not (end := self._ends.get(number, 0)):
            Path(self._waiting_path).mkdir(exist_ok=True)
        with open(path := f"{self._waiting_path}/{number}", "ab", _MOST_LABEL_BYTES) as file:  # noqa: PTH123
            if file.tell() > end:  # a write failed, or its process was killed
                file.truncate(end)
            start = end + file.write(msgspec.json.encode(label) + b"\n")
            end = start + file.write(np.ascontiguousarray(samples, SAMPLE).data)
        self._ends[number], self._assembly.windows[stamp] = end, _stored(path, label, start)

    def _store(self, make: Callable[[], Item[Piece]]) -> None:
        store_piece(self._folder, make())


def _windows_in(path: Path) -> Iterator[tuple[int, _Waiting, int]]:
    """Each window of a file, with its stamp and its end, up to any that was cut short."""
    size = path.stat().st_size
    with path.open("rb") as file, suppress(msgspec.DecodeError, UnicodeError):
        while True:
            label = msgspec.json.decode(file.readline(_MOST_LABEL_BYTES), type=_Label)
            start = file.tell()
            if file.seek(start + math.prod(label.shape) * SAMPLE.itemsize) > size:
                return
            yield label.stamp, _stored(str(path), label, start), file.tell()


def _stored(path: str, label: _Label, offset: int) -> _Waiting:
    rows, columns = label.shape
    row_bytes = columns * SAMPLE.itemsize

    def read(part: slice) -> NDArray:
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123
            start, stop = part.start * row_bytes, part.stop * row_bytes
            content = os.pread(file.fileno(), stop - start, offset + start)
        return np.frombuffer(content, SAMPLE).reshape(-1, columns)

    return _Waiting(label.window, rows, read)
