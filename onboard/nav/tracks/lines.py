"""What the readers of tracks share: taking in a file line by line, and keeping count of damage."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.formats.text import open_text
from onboard.nav.fixes import MAX_FIXES, Rows

MAX_LINE_CHARACTERS = 1 << 20
_LARGEST = 1e12  # beyond any time or position


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line that is not empty, with its number and its newline if it has one."""
    with open_text(path) as file:
        for line, text in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
            if len(text) == MAX_LINE_CHARACTERS and "\0" not in text:
                raise InputError(f"line {line} is over 1 MiB long")
            text = text.lstrip("\0\ufeff ")
            if text.strip(" \t\n\x1a,;") and not text.startswith("```"):
                yield line, text


class TrackRows:
    """Gathers rows of a time and a position, and reports those that could not be read."""

    def __init__(self, needs: str) -> None:
        self._needs = needs  # what a fix looks like, for a message
        self._rows, self._skipped, self._first_skipped = Rows(4), 0, ""

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, line: int, text: str, fix: list[float]) -> bool:
        """Keep a fix and return True if it is four numbers, and otherwise count it as damaged."""
        if is_sound := len(fix) == 4 and all(abs(value) < _LARGEST for value in fix):
            self._rows.add(*fix)
        else:
            self._skipped += 1
            self._first_skipped = self._first_skipped or f"line {line}: {text.strip()[:80]!r}"
            if self._skipped > MAX_FIXES:  # they are the majority, whatever follows
                raise self._too_few()
        return is_sound

    def finished(self) -> tuple[NDArray, NDArray, list[str]]:
        """Return the times [fix] and positions [fix, 3], oldest first, and any warning."""
        if len(self) < max(2, self._skipped):
            raise self._too_few()
        rows = self._rows.array()
        if (np.diff(rows[:, 0]) <= 0).all():  # as in a solution that was run backward
            rows = rows[::-1]
        warning = f"skipped {self._skipped} unreadable fixes, the first at {self._first_skipped}"
        return rows[:, 0], rows[:, 1:], [warning] if self._skipped else []

    def forget_titles(self) -> None:
        """Call this at a header: whatever stood above it, before any fix, was no damaged one."""
        if not self:
            self._skipped, self._first_skipped = 0, ""

    def _too_few(self) -> InputError:
        see = f". See {self._first_skipped}" if self._skipped else ""
        return InputError(f"too few fixes ({len(self)}): each needs {self._needs}{see}")
