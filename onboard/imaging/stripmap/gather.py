"""Lays the items that wait in the inbox side by side, as one block."""

import numpy as np
from numpy.typing import NDArray

from onboard.imaging.flow import Item
from onboard.imaging.stripmap.headers import Lines


def stop_line(item: Item[Lines]) -> int:
    return item.header.first_line + len(item.samples)


def gather_lines(items: list[Item[Lines]], start: int, block: NDArray) -> None:
    """Copy lines from `start` on into the block, with zeros where there are none."""
    filled = 0
    for item in items:
        row = item.header.first_line - start
        lines = item.samples[max(-row, 0) : max(len(block) - row, 0), : block.shape[1]]
        row = min(max(row, 0), len(block))
        block[filled:row] = 0
        filled = row + len(lines)
        block[row:filled] = lines
    block[filled:] = 0


def gather_sway_m(items: list[Item[Lines]], start: int, count: int) -> NDArray | None:
    """How far right of the leg each line of the block was taken, or None if all were on it."""
    known = [(h.first_line, h.right_m) for item in items if (h := item.header).right_m is not None]
    if not known:
        return None
    lines = np.concatenate([first + np.arange(len(right_m)) for first, right_m in known])
    right_m = np.concatenate([right_m for _, right_m in known])
    taken = np.isfinite(right_m)
    return np.interp(start + np.arange(count), lines[taken], right_m[taken])


def unwrap(circular: NDArray, start: int, out: NDArray) -> None:
    """Copy rows from `start` on out of a block whose last row is followed by its first."""
    before_wrap = circular[start % len(circular) :][: len(out)]
    out[: len(before_wrap)] = before_wrap
    out[len(before_wrap) :] = circular[: len(out) - len(before_wrap)]
