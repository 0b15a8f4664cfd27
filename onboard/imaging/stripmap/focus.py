"""The focus step: overlapped blocks of lines in, pieces of the strip out."""

from itertools import takewhile

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.config.leg import Leg
from onboard.config.settings import Budget, Config
from onboard.imaging.flow import Item, Turn
from onboard.imaging.stripmap.bank import Bank, spare_threads
from onboard.imaging.stripmap.design import Recipe
from onboard.imaging.stripmap.geometry import Geometry
from onboard.imaging.stripmap.headers import Lines, Piece, Quality


class FocuserState(msgspec.Struct):
    leg: int | None = None
    next_line: int = 0  # of the image


class Focuser:
    """Lines wait in the inbox until the last block that needs them has been focused."""

    def __init__(self, config: Config, state: FocuserState | None) -> None:
        self.state = state or FocuserState()
        self._geometry = Geometry(config)
        self._prepared: tuple[Budget, float] | None = None
        self._prepare(config.budget, config.platform.speed_m_s)

    def advance(self, turn: Turn[Lines]) -> Item[Piece] | None:
        if not turn.inbox:
            return None
        leg = turn.inbox[0].header.leg
        self._prepare(turn.budget, leg.speed_m_s)
        block = self._block
        first = turn.inbox[0].header.first_line - block.ahead
        if self.state.leg == leg.number:
            first = max(first, self.state.next_line)
        start = first - block.behind
        newest = turn.inbox[-1]
        if not turn.ended and newest.header.leg == leg and _stop(newest) < start + block.lines:
            return None

        def in_block(item: Item[Lines]) -> bool:
            return item.header.leg == leg and item.header.first_line < start + block.lines

        items = list(takewhile(in_block, turn.inbox))
        stop = min(first + block.advance, _stop(items[-1]) + block.behind)
        piece = None
        if stop > first:
            _gather(items, start, self._bank.lines)
            self._bank.focus()
            samples = turn.allocate((stop - first, self._geometry.columns), np.complex64)
            _unwrap(self._bank.image, block.behind, samples)
            lit = (items[0].header.first_line + block.behind, _stop(items[-1]) - block.ahead)
            piece = Item(self._header(leg, first, np.clip(lit, first, stop)), samples)
        self.state = FocuserState(leg.number, max(stop, first))
        for item in items:
            if _stop(item) <= self.state.next_line - block.behind:
                turn.inbox.popleft()
        return piece

    def _prepare(self, budget: Budget, speed_m_s: float) -> None:
        """Build the bank, unless it is the one in use."""
        if self._prepared == (budget, speed_m_s):
            return
        geometry = self._geometry
        if self._prepared:
            del self._bank  # before its successor is built, so that both are never in memory
        self._prepared = (budget, speed_m_s)
        self._block = geometry.block(budget, geometry.beam)
        recipe = Recipe(geometry.beam, geometry.filters(budget), self._block.lines, speed_m_s)
        self._bank: Bank = Bank(geometry, recipe, spare_threads())

    def _header(self, leg: Leg, first_line: int, lit_lines: NDArray) -> Piece:
        geometry, recipe = self._geometry, self._bank.recipe
        lit_from_m, lit_to_m = (np.maximum.accumulate(lit_lines) * geometry.line_step_m).tolist()
        beam_deg = round(float(np.degrees(recipe.beam.width_rad)), 6)
        return Piece(
            leg=leg,
            side=geometry.config.radar.side,
            first_line=first_line,
            azimuth_step_m=float(geometry.line_step_m),
            first_range_m=float(geometry.swath.near_m),
            range_step_m=float(geometry.range_step_m),
            lit_m=(lit_from_m, lit_to_m),
            quality=Quality(filters=recipe.filters, beam_deg=beam_deg),
        )


def _stop(item: Item[Lines]) -> int:
    return item.header.first_line + len(item.samples)


def _gather(items: list[Item[Lines]], start: int, block: NDArray) -> None:
    """Copy lines from `start` on into the block, with zeros where there are none."""
    filled = 0
    for item in items:
        row = item.header.first_line - start
        lines = item.samples[max(-row, 0) : len(block) - row]
        row = max(row, 0)
        block[filled:row] = 0
        filled = row + len(lines)
        block[row:filled] = lines
    block[filled:] = 0


def _unwrap(circular: NDArray, start: int, out: NDArray) -> None:
    before_wrap = circular[start % len(circular) :][: len(out)]
    out[: len(before_wrap)] = before_wrap
    out[len(before_wrap) :] = circular[: len(out) - len(before_wrap)]
