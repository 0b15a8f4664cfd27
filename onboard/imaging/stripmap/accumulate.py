"""The accumulate step: raw pulses in, compressed and evenly spaced lines out."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.config.leg import Leg, Stretch
from onboard.config.settings import Config
from onboard.imaging.flow import Item, Turn
from onboard.imaging.spectra import phasor
from onboard.imaging.stripmap import spreading
from onboard.imaging.stripmap.compress import compressor_for
from onboard.imaging.stripmap.footprint import ITEM_LINES
from onboard.imaging.stripmap.geometry import Geometry
from onboard.imaging.stripmap.headers import Lines, Pulses


class OpenLines(msgspec.Struct, frozen=True):
    """The lines that later pulses will still add to."""

    leg: Leg
    first_line: int
    sums: np.ndarray  # [spreading.WIDTH, range bin]


class AccumulatorState(msgspec.Struct):
    next_pulse: int = 0
    open: OpenLines | None = None


class Accumulator:
    def __init__(self, config: Config, state: AccumulatorState | None) -> None:
        self.state = state or AccumulatorState()
        self._geometry = Geometry(config)
        self._compressor = compressor_for(self._geometry)
        rows = ITEM_LINES + spreading.WIDTH
        self._lines = np.zeros((rows, self._geometry.grid.bins), np.complex64)
        silence = np.zeros((1, config.radar.samples_per_pulse), np.complex64)
        self._spread(silence, np.zeros(1), np.zeros(1), -spreading.WIDTH)  # loads the kernel

    def advance(self, turn: Turn[Pulses]) -> Item[Lines] | None:
        if not turn.inbox:
            return self._close(turn) if turn.ended else None
        item = turn.inbox[0]
        waiting = [s for s in item.header.stretches if s.stop > self.state.next_pulse]
        lines = self._add(turn, item, waiting[0]) if waiting else None
        if not waiting or self.state.next_pulse == waiting[-1].stop:
            turn.inbox.popleft()
        return lines

    def _add(self, turn: Turn, item: Item[Pulses], stretch: Stretch) -> Item[Lines] | None:
        """Spread as many of the stretch's pulses as fit one item, and return the finished lines."""
        done = max(self.state.next_pulse - stretch.first, 0)
        along_m = stretch.along_m[done:]
        touched = spreading.first_lines(along_m / self._geometry.line_step_m)
        opened = self.state.open
        if opened and (opened.leg != stretch.leg or touched[0] >= opened.first_line + ITEM_LINES):
            return self._close(turn)

        first_line = opened.first_line if opened else int(touched[0])
        count = int(np.searchsorted(touched, first_line + ITEM_LINES))
        finished = int(touched[count - 1]) - first_line
        lines = self._lines[: finished + spreading.WIDTH]
        lines[...] = 0
        if opened:
            lines[: spreading.WIDTH] = opened.sums
        pulses = item.samples[stretch.first + done - item.header.first :][:count]
        self._spread(pulses, along_m[:count], stretch.step_m[done:][:count], first_line)

        still_open = OpenLines(stretch.leg, first_line + finished, lines[finished:].copy())
        self.state = AccumulatorState(stretch.first + done + count, still_open)
        if finished:
            return self._finished(turn, stretch.leg, first_line, lines[:finished])
        return None

    def _spread(self, pulses: NDArray, along_m: NDArray, step_m: NDArray, first_line: int) -> None:
        geometry, chunk = self._geometry, self._compressor.chunk
        position = along_m / geometry.line_step_m
        rows = spreading.first_lines(position) - first_line
        weights = spreading.kernel_weights(position)
        # The kernel is a low-pass, so the beam's Doppler centre is moved to zero while it acts.
        gains = phasor(-geometry.beam.kx_centre * along_m)
        gains *= step_m / geometry.line_step_m
        for start in range(0, len(pulses), chunk):
            part = slice(start, start + chunk)
            profiles = self._compressor.compress(pulses[part])
            spreading.spread(self._lines, profiles, rows[part], weights[part], gains[part])

    def _close(self, turn: Turn) -> Item[Lines] | None:
        opened, self.state.open = self.state.open, None
        return self._finished(turn, opened.leg, opened.first_line, opened.sums) if opened else None

    def _finished(self, turn: Turn, leg: Leg, first_line: int, sums: NDArray) -> Item[Lines]:
        along_m = (first_line + np.arange(len(sums))) * self._geometry.line_step_m
        samples = turn.allocate(sums.shape, np.complex64)
        np.multiply(sums, phasor(self._geometry.beam.kx_centre * along_m)[:, None], out=samples)
        return Item(Lines(leg=leg, first_line=first_line), samples)
