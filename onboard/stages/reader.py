"""Reads a source for ingest."""

from collections import Counter
from collections.abc import Callable

from numpy.typing import NDArray

from onboard.imaging.screening import MISSING, Screen
from onboard.sources.protocol import Batch, Source

PIECE_BYTES = 3 << 18  # read and screened while it is still in the core's own cache


class Reader:
    """Fills a batch with consecutive, screened pulses, a piece at a time.

    `on_raw` is shown each piece before it is screened.
    """

    def __init__(
        self,
        source: Source,
        next_pulse: int,
        end_pulse: float,
        on_raw: Callable[[int, NDArray], None] | None = None,
        frames: bool = False,
    ) -> None:
        self.next_pulse = next_pulse
        self.counters: Counter[str] = Counter()
        self._source = source
        self._end_pulse = end_pulse
        self._on_raw = on_raw
        self._screen = Screen(source.full_scale, frames)
        self._after_gap: tuple[Batch, NDArray] | None = None

    @property
    def left(self) -> float:
        return self._end_pulse - self.next_pulse

    def fill(self, out: NDArray) -> Batch:
        """Stops short at a gap, at the end, and when the source has no more for now."""
        piece_pulses = max(1, PIECE_BYTES // out[0].nbytes)
        filled = 0
        while filled < len(out) and self.left > 0:
            room = out[filled : filled + piece_pulses]
            piece = self._read(room)
            if piece is None:
                self._end_pulse = self.next_pulse
                break
            if piece.first > self.next_pulse:
                if filled:
                    self._after_gap = piece, room[: piece.pulses].copy()
                    break
                missing = int(min(piece.first - self.next_pulse, self.left))
                self.counters[MISSING] += missing
                self.next_pulse += missing
            count = int(min(piece.pulses, self.left))
            if self._on_raw and count:
                self._on_raw(self.next_pulse, room[:count])
            self._screen.clean(room[:count], self.counters)
            filled += count
            self.next_pulse += count
            if count < len(room):
                break
        return Batch(self.next_pulse - filled, filled)

    def take_warnings(self) -> list[str]:
        taken = [*self._source.warnings, *self._screen.warnings]
        self._source.warnings.clear()
        self._screen.warnings.clear()
        return taken

    def _read(self, room: NDArray) -> Batch | None:
        if not self._after_gap:
            return self._source.read(room)
        (piece, samples), self._after_gap = self._after_gap, None
        room[: piece.pulses] = samples
        return piece
